"""The peer of the correlation workloads: pyFFTW and NumPy, written as fast as they go.

It is planned beforehand, reuses its buffers, works on blocks that fit the cache, computes in the
data's own precision, and takes the data in its best layout: ions x scans, each trace contiguous.
"""

import itertools
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness import race

Array = NDArray[Any]

_BLOCKS = (8, 16, 32, 64)
# Traces this long leave the cache in any block, and are best taken singly.
_LONG_TRACE = 20_000
# Short ones would spend their time in Python, so they get larger blocks too.
_SHORT_TRACE = 200
# Only the plans for long traces come near this.
_PLANNING_SECONDS = 5


class Peer:
    """Gives rows of lag, peak, Pearson and symmetry index. ``cutoff`` is in cycles a scan."""

    def __init__(self, scans: int, dtype: Any, cutoff: float, length: int, block: int) -> None:
        import pyfftw

        self.scans, self.length, self.block = scans, length, block
        self.padded = pyfftw.empty_aligned((block, length), dtype)
        self.values = pyfftw.empty_aligned((block, length), dtype)
        self.spectra = pyfftw.empty_aligned((block, length // 2 + 1), np.result_type(dtype, 1j))
        self.scratch = np.empty(self.spectra.shape, dtype)
        plan = partial(pyfftw.FFTW, flags=["FFTW_MEASURE"], planning_timelimit=_PLANNING_SECONDS)
        self.forward = plan(self.padded, self.spectra)
        self.inverse = plan(self.spectra, self.values, direction="FFTW_BACKWARD")
        self.padded[:] = 0
        gains = 2 ** (-((np.fft.rfftfreq(length) / cutoff) ** 2) / 2) / length
        self.gains = np.repeat(gains, 2).astype(dtype)  # for real and imaginary parts alike
        self.ones = np.ones(length, dtype)
        self.neighbours = (np.arange(length)[:, None] + [-1, 0, 1]) % length
        self.row_starts = length * np.arange(block)[:, None]

    def correlate(self, traces: Array, reference: Array) -> Array:
        """Return 4 x ions."""
        ions = len(traces)
        reference_norm = self._transform(reference[None])[0]
        unit = self.padded[0, : self.scans] / reference_norm
        conjugate = self.spectra[0].conj() / reference_norm
        norms, dots, imaginary, total = np.empty((4, ions), traces.dtype)
        places, samples = np.empty(ions, np.intp), np.empty((ions, 3), traces.dtype)
        for first in range(0, ions, self.block):
            own = slice(first, first + self.block)
            count = min(self.block, ions - first)
            norms[own] = self._transform(traces[own])
            dots[own] = self.padded[:count, : self.scans] @ unit
            self.spectra *= conjugate
            total[own] = self._sum_of_magnitudes(self.spectra)[:count]
            imaginary[own], places[own], samples[own] = self._measure(count)
        lag = self._refined(places, samples)
        return np.stack([lag, samples[:, 1] / norms, dots / norms, imaginary / total])

    def correlate_pairs(self, traces: Array) -> Array:
        """Return 4 x ions x ions. Each trace is transformed once, and each pair measured once."""
        ions = len(traces)
        units = np.empty_like(traces)
        spectra = np.empty((ions, self.spectra.shape[1]), self.spectra.dtype)
        for first in range(0, ions, self.block):
            own = slice(first, first + self.block)
            norms = self._transform(traces[own])[:, None]
            units[own] = self.padded[: len(norms), : self.scans] / norms
            spectra[own] = self.spectra[: len(norms)] / norms
        lag, peak, pearson, symmetry = result = np.zeros((4, ions, ions), traces.dtype)
        places, samples = np.empty(ions, np.intp), np.empty((ions, 3), traces.dtype)
        for row in range(ions):
            conjugate = spectra[row].conj()
            for first in range(row, ions, self.block):
                own = slice(first, first + self.block)
                count = min(self.block, ions - first)
                np.multiply(spectra[own], conjugate, out=self.spectra[:count])
                symmetry[row, own], places[own], samples[own] = self._measure(count)
            lag[row, row:] = self._refined(places[row:], samples[row:])
            peak[row, row:] = samples[row:, 1]
        lag -= lag.T
        peak += np.triu(peak, 1).T
        np.matmul(units, units.T, out=pearson)
        magnitudes = np.abs(spectra)
        symmetry += np.triu(symmetry, 1).T
        symmetry /= magnitudes @ magnitudes.T
        return result

    def _transform(self, traces: Array) -> Array:
        """Centre and transform up to a block of traces, and return their lengths."""
        centred = self.padded[: len(traces), : self.scans]
        np.subtract(traces, (traces @ self.ones[: self.scans] / self.scans)[:, None], out=centred)
        self.forward.execute()
        return np.sqrt(np.vecdot(centred, centred))

    def _sum_of_magnitudes(self, values: Array) -> Array:
        return np.abs(values, out=self.scratch) @ self.ones[: values.shape[1]]

    def _measure(self, count: int) -> tuple[Array, Array, Array]:
        """Return the sums of |Im P|, the places of the maxima, and three samples around each."""
        imaginary = self._sum_of_magnitudes(self.spectra.imag)
        parts = self.spectra.view(self.gains.dtype)
        parts *= self.gains
        self.inverse.execute()
        self.values[:, self.scans : self.length - self.scans + 1] = -np.inf
        places = self.values.argmax(axis=1)
        samples = self.values.take(self.neighbours.take(places, axis=0) + self.row_starts)
        if count < self.block:
            self.spectra[count:] = 0  # stale rows would drift into slow subnormal numbers
        return imaginary[:count], places[:count], samples[:count]

    def _refined(self, places: Array, samples: Array) -> Array:
        before, middle, after = samples.T
        with np.errstate(all="ignore"):
            offsets = 0.5 * (after - before) / ((middle - before) + (middle - after))
        lags = np.where(places < self.scans, places, places - self.length)
        return lags + np.where(np.isfinite(offsets), offsets, 0)


def fastest_peer(traces: Array, cutoff: float, lengths: set[int], *, pairs: bool = False) -> Peer:
    """Try each length and size of block on a part of the traces, and return the fastest."""
    scans = traces.shape[1]
    blocks = (1,) if scans > _LONG_TRACE else _BLOCKS + (256, 1024) * (scans < _SHORT_TRACE)
    peers = [
        Peer(scans, traces.dtype, cutoff, length, block)
        for length, block in itertools.product(sorted(lengths), blocks)
    ]
    part = traces[: max(blocks) * (2 if pairs else 4)]
    trials = [
        (lambda peer=peer: peer.correlate_pairs(part))
        if pairs
        else (lambda peer=peer: peer.correlate(part, part[0]))
        for peer in peers
    ]
    return peers[int(np.argmin(race(*trials, rounds=3, seconds=0.6)))]
