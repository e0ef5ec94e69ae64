"""The fastest peer of the correlation workloads: MKL's real FFT inside the loops of _mkl_peer.c.

It is planned beforehand, reuses aligned buffers, computes in the data's own precision, and takes
the data in its best layout: ions x scans, each trace contiguous.
"""

import ctypes
import functools
import importlib.metadata
import os
import subprocess
import tempfile
from ctypes import c_long, c_void_p
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mzkern

Array = NDArray[Any]

# From mkl_dfti.h.
_REAL, _PLACEMENT, _NOT_IN_PLACE, _CONJUGATE_EVEN_STORAGE, _COMPLEX_COMPLEX = 33, 11, 44, 10, 39
_ALIGNMENT = 64
_COMPILE_FOR = {
    "avx512": ["-march=native", "-mprefer-vector-width=512"],
    "avx2": ["-march=haswell"],
}


@functools.cache
def _mkl() -> ctypes.CDLL:
    os.environ["MKL_THREADING_LAYER"] = "SEQUENTIAL"
    files = importlib.metadata.files("mkl") or []
    return ctypes.CDLL(str(next(file for file in files if "mkl_rt" in file.name).locate()))


def runs_generic_code() -> bool:
    """After a first transform, tell whether MKL left this CPU's wide vectors unused, as on AMD."""
    return "libmkl_def" in Path("/proc/self/maps").read_text()


@functools.cache
def _loops(real: str) -> ctypes.CDLL:
    """Linked in a second step, as -ffast-math would make this process flush subnormal numbers."""
    compiler = os.environ.get("CC", "cc")
    options = ["-O3", "-ffast-math", "-fPIC", *_COMPILE_FOR.get(mzkern.runtime_info().isa, [])]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_suffix(".c")
        code, library = Path(folder, "peer.o"), Path(folder, f"peer_{real}.so")
        subprocess.run([compiler, *options, f"-DREAL={real}", "-c", source, "-o", code], check=True)
        subprocess.run([compiler, "-shared", code, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))


def _aligned(rows: int, length: int, dtype: Any) -> Array:
    size = np.dtype(dtype).itemsize
    stride = -(-length * size // _ALIGNMENT) * _ALIGNMENT
    memory = np.zeros(rows * stride + _ALIGNMENT, np.uint8)
    first = -memory.ctypes.data % _ALIGNMENT
    return memory[first : first + rows * stride].view(dtype).reshape(rows, -1)


def _address(array: Array) -> c_void_p:
    return c_void_p(array.ctypes.data)


class MklPeer:
    """Gives rows of lag, peak, Pearson and symmetry index. ``length`` must be even."""

    def __init__(self, scans: int, dtype: Any, cutoff: float, length: int) -> None:
        mkl, is_single = _mkl(), np.dtype(dtype) == np.float32
        self.length, self._bins = length, length // 2 + 1
        self._loops = _loops("float" if is_single else "double")
        plan = c_void_p()
        create = mkl.DftiCreateDescriptor_s_1d if is_single else mkl.DftiCreateDescriptor_d_1d
        if (
            create(ctypes.byref(plan), _REAL, c_long(length))
            or mkl.DftiSetValue(plan, _PLACEMENT, _NOT_IN_PLACE)
            or mkl.DftiSetValue(plan, _CONJUGATE_EVEN_STORAGE, _COMPLEX_COMPLEX)
            or mkl.DftiCommitDescriptor(plan)
        ):
            raise RuntimeError(f"MKL could not plan a transform of length {length}")
        self._buffers = _aligned(6, length + 2, dtype)
        gains = 2 ** (-((np.fft.rfftfreq(length) / cutoff) ** 2) / 2) / length
        self._buffers[0, : self._bins] = gains
        transforms = (mkl.DftiComputeForward, mkl.DftiComputeBackward)
        self._peer = (c_void_p * 10)(
            plan,
            *(ctypes.cast(function, c_void_p) for function in transforms),
            *(scans, length, self._bins),
            *map(_address, self._buffers[:4]),
        )

    def correlate(self, traces: Array) -> Array:
        """Return 4 x ions, against the first trace."""
        out, spectra = np.empty((4, len(traces)), traces.dtype), self._buffers[4:]
        ions, stride = c_long(len(traces)), c_long(spectra.shape[1])
        self._loops.correlate(
            self._peer, _address(traces), ions, _address(spectra), stride, _address(out)
        )
        return out

    def correlate_pairs(self, traces: Array) -> Array:
        """Return 4 x ions x ions. Each trace is transformed once, and each pair measured once."""
        spectra = _aligned(len(traces), 2 * self._bins, traces.dtype)
        ions, stride = c_long(len(traces)), c_long(spectra.shape[1])
        self._loops.transform_all(self._peer, _address(traces), ions, _address(spectra), stride)
        magnitudes = np.abs(spectra.view(np.result_type(traces.dtype, 1j)))
        totals = magnitudes @ magnitudes.T
        out = np.empty((4, *totals.shape), traces.dtype)
        self._loops.correlate_pairs(
            self._peer, ions, _address(spectra), stride, _address(totals), _address(out)
        )
        return out
