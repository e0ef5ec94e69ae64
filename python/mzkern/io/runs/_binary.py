"""Decodes the binary arrays of mzML, imzML and mzXML, never past the size that they declare."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles

MAX_POINTS = 100_000_000  # in one scan
# Some writers declare a wrong length, which does no harm while the array is small.
_ALWAYS_ALLOWED_BYTES = 16 << 20
_NUMPRESS_HEADER_BYTES = 16


@dataclass(frozen=True)
class Encoding:
    """How the numbers of one array are stored."""

    dtype: str
    zlib: bool = False
    numpress: Callable[[bytes], Doubles] | None = None

    def decode(self, data: bytes, declared_length: int) -> Doubles:
        """Return the numbers, or raise a ValueError that says what is wrong with the array."""
        check_length(declared_length)
        if not data:
            return np.empty(0)
        if self.zlib:
            data = _inflate(data, 8 * declared_length + _NUMPRESS_HEADER_BYTES)
        if self.numpress:
            check_length(len(data) // 5)  # no number takes more
            return self.numpress(data) if data else np.empty(0)
        if len(data) % np.dtype(self.dtype).itemsize:
            raise ValueError("a binary array ends in the middle of a number")
        with np.errstate(invalid="ignore"):
            return np.frombuffer(data, self.dtype).astype(np.float64)


def check_length(points: int) -> None:
    """Refuse a number of points that no scan can have."""
    if not 0 <= points <= MAX_POINTS:
        raise ValueError(f"{points:,} points are outside the limit of {MAX_POINTS:,} a scan")


def _inflate(data: bytes, declared_bytes: int) -> bytes:
    limit = max(declared_bytes, _ALWAYS_ALLOWED_BYTES)
    inflater = zlib.decompressobj()
    try:
        inflated = inflater.decompress(data, limit + 1)
    except zlib.error as error:
        raise ValueError(f"a compressed array is damaged ({error})") from None
    if len(inflated) > limit:
        raise ValueError("a compressed array expands far past its declared length")
    if not inflater.eof:
        raise ValueError("a compressed array is cut short")
    return inflated


def check_points(mz: Doubles, intensity: Doubles, declared_length: int) -> None:
    """Refuse arrays that cannot be the points of one spectrum."""
    if len(mz) != len(intensity):
        raise ValueError(f"there are {len(mz)} m/z values but {len(intensity)} intensities")
    if declared_length and not len(mz):
        raise ValueError(f"{declared_length} points are declared, but the arrays are empty")
    if not np.isfinite(mz).all():
        raise ValueError("some m/z values are not finite")
