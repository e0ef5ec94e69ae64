"""A run's centroids in a temporary file, so that it is parsed once and passed over often."""

import math
import tempfile
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.signals._centroid import centroids_of
from mzkern.signals._scan import Scan

_BYTES_IN_MEMORY = 2 << 20  # small runs never touch the disk; the others copy this much twice
_POINTS_PER_BLOCK = 1 << 16  # 1 MB: hides the cost of a call, and stays in the cache
_POINT_BYTES = 16
_LARGEST_INTENSITY = 1e100  # anything more is damage, and sums would overflow


class Block(NamedTuple):
    """Scans that follow each other; scan s has the points ``offsets[s]`` to ``offsets[s + 1]``."""

    mz: Doubles
    intensity: Doubles
    offsets: Integers


class Spool:
    """Holds the centroids with a positive intensity, and a few numbers a scan in memory."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115 (see close)
        self._offsets = array("q", [0])
        self.times = array("d")
        self.positions = array("q")  # x, y, z, x, y, z, ...
        self.widths = array("d")  # width, m/z, width, m/z, ... of the profile scans
        self.mz_range = (math.inf, -math.inf)
        self.has_mobility = False

    def __len__(self) -> int:
        return len(self.times)

    def close(self) -> None:
        self._file.close()

    def append(self, scan: Scan) -> None:
        """Centroid a scan if need be, and keep it."""
        mz, intensity = scan.mz, scan.intensity
        if len(mz) and not (math.isfinite(mz[0]) and math.isfinite(mz[-1])):  # NaN sorts last
            raise ValueError(f"scan {scan.id or len(self) + 1} has m/z values that are not finite")
        if found := centroids_of(scan):
            mz, intensity = found.mz, found.intensity
            if found.width > 0:
                self.widths.extend((found.width, found.width_at))
        if not (usable := (intensity > 0) & (intensity < _LARGEST_INTENSITY) & (mz > 0)).all():
            mz, intensity = mz[usable], intensity[usable]
        if len(mz):
            self.mz_range = (min(self.mz_range[0], mz[0]), max(self.mz_range[1], mz[-1]))
        self._file.write(mz.data)
        self._file.write(intensity.data)
        self._offsets.append(self._offsets[-1] + len(mz))
        self.times.append(scan.time)
        self.positions.extend(scan.position or ())
        self.has_mobility |= scan.mobility is not None

    def points(self, scan: int) -> tuple[Doubles, Doubles]:
        """Return the m/z values and intensities of one scan."""
        start, end = self._offsets[scan], self._offsets[scan + 1]
        self._file.seek(start * _POINT_BYTES)
        values = np.frombuffer(self._file.read((end - start) * _POINT_BYTES))
        return values[: end - start], values[end - start :]

    def blocks(self, scans: Integers) -> Iterator[Block]:
        """Yield the given scans in that order, a few at a time. Each block overwrites the last."""
        bounds = np.asarray(self._offsets)
        sizes = bounds[scans + 1] - bounds[scans]
        mz, intensity = np.empty((2, max(_POINTS_PER_BLOCK, sizes.max(initial=0))))
        offsets = [0]
        for start, size in zip(bounds[scans], sizes, strict=True):
            if offsets[-1] + size > len(mz):
                yield Block(mz[: offsets[-1]], intensity[: offsets[-1]], np.array(offsets))
                offsets = [0]
            self._file.seek(start * _POINT_BYTES)
            for values in (mz, intensity):
                self._file.readinto(values[offsets[-1] : offsets[-1] + size].data)
            offsets.append(offsets[-1] + size)
        yield Block(mz[: offsets[-1]], intensity[: offsets[-1]], np.array(offsets))
