"""The peaks of a run as flat arrays, and the search for a peak by m/z and time."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._core import link as _native
from mzkern._segments import expand, maxima, offsets_of, owners, totals
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals import Pseudospectra

# Below this m/z, rounding and calibration leave an error that no longer shrinks with the mass.
_CONSTANT_ERROR_BELOW = 130.0
_WORSE_ABOVE = 350.0


def tolerance(mz: Doubles, ppm: float) -> Doubles:
    """Return the mass tolerance of the default method, in Da."""
    return np.maximum(mz, _CONSTANT_ERROR_BELOW) * (ppm * 1e-6)


def scatter(mz: Doubles, ppm: float) -> Doubles:
    """Return the standard deviation of a mass, in Da. Resolution and calibration fail with mass."""
    return tolerance(mz, ppm) * np.maximum(mz / _WORSE_ABOVE, 1.0)


@dataclass(frozen=True)
class Peaks:
    """Peaks in order of spectrum and m/z.

    ``area`` is ``listed_area`` with its gaps filled, and ``mz`` is ``listed_mz`` without its bias.
    """

    mz: Doubles
    rt: Doubles
    area: Doubles
    listed_mz: Doubles
    listed_area: Doubles
    spectrum: Integers
    ids: NDArray[Any]

    @classmethod
    def of(cls, spectra: Pseudospectra) -> "Peaks":
        """A peak with no area counts as the weakest of its spectrum, or else of its run."""
        spectrum, area = owners(spectra.offsets), spectra.intensity
        known = area > 0
        if not known.all():
            weakest = -maxima(spectrum[known], -area[known], len(spectra), -np.inf)
            weakest[np.isinf(weakest)] = area[known].min() if known.any() else 1.0
            area = np.where(known, area, weakest[spectrum])
        return cls(
            spectra.mz, spectra.rt_min, area, spectra.mz, spectra.intensity, spectrum, spectra.ids
        )

    def __len__(self) -> int:
        return len(self.mz)

    @property
    def spectra(self) -> int:
        return len(self.ids)

    @functools.cached_property
    def offsets(self) -> Integers:
        return offsets_of(self.spectrum, self.spectra)

    def sizes(self) -> Integers:
        return np.bincount(self.spectrum, minlength=self.spectra)

    def sums(self, values: Doubles) -> Doubles:
        """Add one value a peak up to one a spectrum."""
        return totals(self.spectrum, values, self.spectra)

    def take(self, kept: Booleans | Integers) -> "Peaks":
        """Keep some peaks. The spectra keep their numbers, even those left empty."""
        names = ("mz", "rt", "area", "listed_mz", "listed_area", "spectrum")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def take_spectra(self, kept: Booleans) -> "Peaks":
        """Keep whole spectra, and number them anew."""
        peaks = self.take(kept[self.spectrum])
        spectrum = (np.cumsum(kept) - 1)[peaks.spectrum]
        return replace(peaks, spectrum=spectrum, ids=self.ids[kept])

    def times(self) -> Doubles:
        """Return the mean time of each spectrum's peaks."""
        return self.sums(self.rt) / self.sizes()

    def without_bias(self, ppm: Doubles) -> "Peaks":
        """Correct the masses of each spectrum, which were measured too high by its ``ppm``."""
        return replace(self, mz=self.listed_mz / (1 + 1e-6 * ppm)[self.spectrum])

    def listed_error(self, error_ppm: Doubles) -> Doubles:
        """Turn the errors of corrected masses into those of the measured ones."""
        return (error_ppm + 1e6) * (self.listed_mz / self.mz) - 1e6

    def weights(self) -> Doubles:
        """Return equation 1 of the paper: heavy fragments say more, and no peak dominates."""
        return self.mz * np.log1p(100 * self.area / self.sums(self.area)[self.spectrum])

    def in_same_spectrum(
        self, spectrum: Integers, low: Doubles, high: Doubles
    ) -> tuple[Integers, Integers]:
        """List the peaks of given spectra in m/z intervals: which interval, and the peak."""
        return expand(self.search(spectrum, low), self.search(spectrum, np.nextafter(high, np.inf)))

    def search(self, spectrum: Integers, mz: Doubles) -> Integers:
        """Return the first peak of each spectrum at or above an m/z, or the spectrum's end."""
        return np.searchsorted(self._keys, self._key(spectrum, mz))

    def tallest_from(self, spectrum: Integers, first: Integers) -> Doubles:
        """Return the largest area from a peak on to the end of its spectrum, or 0."""
        return np.where(first < self.offsets[spectrum + 1], self._tallest_from[first], 0.0)

    @staticmethod
    def _key(spectrum: Integers, value: Doubles) -> NDArray[np.complex128]:
        """Complex numbers sort by their real part first, so this is an exact two-part key."""
        return spectrum + 1j * value

    @functools.cached_property
    def _keys(self) -> NDArray[np.complex128]:
        return self._key(self.spectrum, self.mz)

    @functools.cached_property
    def _tallest_from(self) -> Doubles:
        backwards = self._key(-self.spectrum, self.area)[::-1]
        return np.append(np.maximum.accumulate(backwards)[::-1].imag, 0.0)


class CoelutionIndex:
    """Finds peaks by m/z among those within ``reach`` minutes of a time, whatever their group."""

    def __init__(self, peaks: Peaks, reach: float) -> None:
        self._native = _native.CoelutionIndex(peaks.mz, peaks.rt, peaks.area, reach)

    def strongest(self, mz: Doubles, width: Doubles, rt: Doubles) -> Integers:
        """Return the strongest peak within ``width`` of each m/z, or -1. Arguments broadcast."""
        queries = np.broadcast_arrays(mz, width, rt)
        return self._native.strongest(*(each.ravel() for each in queries)).reshape(queries[0].shape)
