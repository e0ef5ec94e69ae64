"""A run's centroids in temporary files, so that it is parsed once and passed over often."""

import contextlib
import itertools
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mzkern._core import signals as _native
from mzkern._typing import Doubles, Integers
from mzkern.signals._centroid import centroids_of
from mzkern.signals._scan import Scan

_BYTES_IN_MEMORY = 2 << 20  # small runs never touch the disk; the others copy this much twice
_POINTS_PER_BLOCK = 1 << 15  # 512 kB: hides the cost of a call, and stays in the cache
_SCANS_PER_BLOCK = 1 << 10
_LARGEST_INTENSITY = 1e100  # anything more is damage, and sums would overflow
_NO_POSITION, _NO_RANGE = (math.nan,) * 3, (math.nan,) * 2

# What is known of a scan without its points. NaN stands for "none".
_RECORD = np.dtype(
    [
        *((name, "f8") for name in ("time", "width", "width_at")),
        ("position", "f8", 3),
        # Ranges of m/z: as stated, of the scan's points, and of those that the spool has.
        *((name, "f8", 2) for name in ("window", "seen", "kept")),
        *((name, "i8") for name in ("start", "size", "has_mobility")),
    ]
)


class Block(NamedTuple):
    """Scans that follow each other; scan s has the points ``offsets[s]`` to ``offsets[s + 1]``."""

    mz: Doubles
    intensity: Doubles
    offsets: Integers

    def where(self, kept: NDArray[np.bool_]) -> "Block":
        """Return the same scans with only some of their points."""
        places = np.flatnonzero(kept)
        return Block(self.mz[places], self.intensity[places], np.searchsorted(places, self.offsets))


class _Column:
    """Doubles in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115 (see close)
        self.length = 0

    def close(self) -> None:
        self._file.close()

    def extend(self, values: Doubles) -> None:
        self._file.seek(8 * self.length)
        self._file.write(values.data)
        self.length += len(values)

    def read(self, start: int, into: Doubles) -> Doubles:
        self._file.seek(8 * start)
        self._file.readinto(into.data)
        return into


@dataclass(frozen=True)
class Spool:
    """Scans whose centroids, if of positive intensity, wait on disk. ``scans`` has a row each."""

    scans: NDArray[Any]
    _mz: _Column
    _intensity: _Column

    def __len__(self) -> int:
        return len(self.scans)

    @property
    def mz_range(self) -> tuple[float, float]:
        """The lowest and the highest m/z; the wrong way round if there is no point."""
        ends = self.scans["kept"][self.scans["size"] > 0]
        return ends.min(initial=math.inf), ends.max(initial=-math.inf)

    @property
    def positions(self) -> Integers | None:
        """Scans x 3, if every scan is a pixel."""
        positions = self.scans["position"]
        return None if np.isnan(positions).any() else positions.astype(np.int64)

    def take(self, scans: Integers | slice) -> "Spool":
        return replace(self, scans=self.scans[scans])

    @contextlib.contextmanager
    def from_intensity(self, least: float) -> Iterator["Spool"]:
        """Yield a copy with only the strong points, which is quicker to pass over."""
        with contextlib.closing(_Column()) as mz, contextlib.closing(_Column()) as intensity:
            scans, sizes = self.scans.copy(), []
            for block in self.blocks(least):
                mz.extend(block.mz)
                intensity.extend(block.intensity)
                sizes.append(np.diff(block.offsets))
            scans["size"] = np.concatenate(sizes)
            scans["start"] = np.cumsum(scans["size"]) - scans["size"]
            yield Spool(scans, mz, intensity)

    def points(self, scan: int) -> tuple[Doubles, Doubles]:
        """Return the m/z values and intensities of one scan."""
        start, size = int(self.scans["start"][scan]), self.scans["size"][scan]
        return self._mz.read(start, np.empty(size)), self._intensity.read(start, np.empty(size))

    def blocks(self, least: float = 0.0) -> Iterator[Block]:
        """Yield a few scans at a time, from intensity ``least`` up. Each overwrites the last."""
        starts, sizes = self.scans["start"], self.scans["size"]
        offsets = np.append(0, np.cumsum(sizes))
        firsts = np.flatnonzero(np.diff(offsets[:-1] // _POINTS_PER_BLOCK, prepend=-1)).tolist()
        is_apart = np.append(True, starts[1:] != (starts + sizes)[:-1])
        is_apart[firsts] = True
        mz, intensity = np.empty((2, _POINTS_PER_BLOCK + sizes.max(initial=0)))
        for first, last in itertools.pairwise([*firsts, len(self)]):
            within = offsets[first : last + 1] - offsets[first]
            stretches = np.flatnonzero(is_apart[first:last]).tolist()  # each takes one read
            for begin, end in itertools.pairwise([*stretches, last - first]):
                start, part = int(starts[first + begin]), slice(within[begin], within[end])
                self._mz.read(start, mz[part])
                self._intensity.read(start, intensity[part])
            block = Block(mz[: within[-1]], intensity[: within[-1]], within)
            yield block.where(block.intensity >= least) if least else block


class SpoolWriter(contextlib.AbstractContextManager["SpoolWriter"]):
    """Makes spools of the points in ``mz_range``, which can be read until the writer is closed."""

    def __init__(self, mz_range: tuple[float, float] | None = None) -> None:
        self._mz_range = mz_range
        self._mz, self._intensity = _Column(), _Column()
        self._tables: list[NDArray[Any]] = []
        self._waiting: list[Scan] = []
        self._waiting_points = 0

    def __exit__(self, *_: object) -> None:
        self._mz.close()
        self._intensity.close()

    def append(self, scan: Scan) -> None:
        """Keep a scan, centroided if need be. Short scans are many, so they are done in bulk."""
        self._waiting.append(scan)
        self._waiting_points += len(scan.mz)
        if self._waiting_points >= _POINTS_PER_BLOCK or len(self._waiting) >= _SCANS_PER_BLOCK:
            self._flush()

    def finish(self) -> Spool:
        """Return the scans that came since the last call."""
        self._flush()
        tables, self._tables = self._tables, []
        return Spool(np.concatenate([np.empty(0, _RECORD), *tables]), self._mz, self._intensity)

    def _flush(self) -> None:
        scans, self._waiting, self._waiting_points = self._waiting, [], 0
        if not scans:
            return
        table = np.zeros(len(scans), _RECORD)
        table["time"] = [scan.time for scan in scans]
        table["has_mobility"] = [scan.mobility is not None for scan in scans]
        table["position"] = math.nan
        if any(scan.position for scan in scans):
            table["position"] = [scan.position or _NO_POSITION for scan in scans]
        table["window"] = np.reshape(
            [end for s in scans for end in s.mz_window or _NO_RANGE], (-1, 2)
        )
        block = _joined(scans)
        table["seen"] = _ends(block)
        if self._mz_range:
            scans = [scan.between(*self._mz_range) for scan in scans]
            block = _joined(scans)
        block = _usable(_centroided(block, scans, table))
        table["start"], table["size"] = self._mz.length + block.offsets[:-1], np.diff(block.offsets)
        table["kept"] = _ends(block)
        self._tables.append(table)
        self._mz.extend(block.mz)
        self._intensity.extend(block.intensity)


def _joined(scans: list[Scan]) -> Block:
    mz = [scan.mz for scan in scans]
    intensity = np.concatenate([scan.intensity for scan in scans])
    return Block(np.concatenate(mz), intensity, np.cumsum([0, *map(len, mz)]))


def _ends(block: Block) -> Doubles:
    """Return each scan's lowest and highest m/z, or NaN."""
    filled = np.flatnonzero(np.diff(block.offsets))
    ends = np.full((len(block.offsets) - 1, 2), math.nan)
    ends[filled, 0] = block.mz[block.offsets[filled]]
    ends[filled, 1] = block.mz[block.offsets[filled + 1] - 1]
    if not np.isfinite(ends[filled]).all():  # NaN sorts last
        raise ValueError("a scan has m/z values that are not finite")
    return ends


def _centroided(block: Block, scans: list[Scan], table: NDArray[Any]) -> Block:
    """Return the centroids, and note the widths of profiles in the table."""
    may_be_profile = np.array([not scan.centroided for scan in scans])
    if not may_be_profile.any():
        return block
    if not any(isinstance(scan.mobility, np.ndarray) for scan in scans):
        peaks = _native.centroid_scans(*block, may_be_profile)
        table["width"], table["width_at"] = peaks[3:]
        return Block(*peaks[:3])
    frames = list(scans)
    for place, scan in enumerate(scans):
        if found := centroids_of(scan):
            frames[place] = Scan(found.mz, found.intensity)
            table["width"][place], table["width_at"][place] = found.width, found.width_at
    return _joined(frames)


def _usable(block: Block) -> Block:
    usable = (block.intensity > 0) & (block.intensity < _LARGEST_INTENSITY) & (block.mz > 0)
    return block if usable.all() else block.where(usable)
