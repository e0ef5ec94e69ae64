"""The m/z windows that an instrument steps through, and the joining of each cycle into one scan."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.signals._nearest import nearest
from mzkern.signals._scan import Scan
from mzkern.signals._spool import Spool, SpoolWriter

# Two ranges are one window if they share this much of what they span together. Stated ranges
# wander, so only a strict cycle proves that ranges which are much alike were meant to differ.
_ALIKE_IN_A_CYCLE, _ALIKE = 0.97, 0.75
_MOST_WINDOWS = 500
_REGULAR_SHARE = 0.8  # the rest allows for scans that were skipped, and for a change of segment
_CYCLES_WITHOUT_STATEMENT = 6  # so many, to believe in windows that only the points show
_AT_THE_POINT_DA = 0.02  # converters round to six digits
_MOST_OVERLAP = 0.5  # of the narrower window; more is a second look at the same ions
_LONGEST_PAUSE = 3  # of a window, in its usual steps; after more, it was switched off
_SCANS_FOR_A_SEAM = 16


@dataclass(frozen=True)
class Windows:
    """``bounds`` has a row (low, high) a window, and ``of_scan`` the window of each scan."""

    bounds: Doubles
    of_scan: Integers

    def take(self, scans: Integers) -> "Windows":
        used, of_scan = np.unique(self.of_scan[scans], return_inverse=True)
        return Windows(self.bounds[used], of_scan)

    def rivals(self, one: int, other: int) -> bool:
        """Tell whether two windows measure much the same ions."""
        (low, high), (other_low, other_high) = self.bounds[one], self.bounds[other]
        shared = min(high, other_high) - max(low, other_low)
        return bool(shared >= _MOST_OVERLAP * min(high - low, other_high - other_low))

    def take_turns(self, one: int, other: int) -> bool:
        return is_interleaved(self.of_scan[np.isin(self.of_scan, (one, other))])

    def share_that_measures(self, mz: Doubles) -> Doubles:
        """Return, for each m/z, the share of the scans whose window holds it (or 1, if none)."""
        share = np.zeros(len(mz))
        for (low, high), count in zip(self.bounds, np.bincount(self.of_scan), strict=True):
            share += ((mz >= low) & (mz <= high)) * (count / len(self.of_scan))
        return np.where(share > 0, share, 1.0)


def is_interleaved(labels: Integers) -> bool:
    """Tell whether labels take turns, as opposed to following each other in segments or a ramp."""
    stretches = labels[np.flatnonzero(np.diff(labels, prepend=-1))]
    returns = np.unique(stretches, return_counts=True)[1]
    is_brief_cycle = len(stretches) == len(labels) and (1 < len(returns) <= 4 or returns.min() > 1)
    return bool(returns.max() >= 3 or is_brief_cycle)


def is_cyclic(labels: Integers) -> bool:
    """Tell whether most labels come back at even steps, with other labels between."""
    order = np.argsort(labels, kind="stable")
    steps = np.where(np.diff(labels[order]) == 0, np.diff(order), 0)
    regular = np.count_nonzero((steps[1:] == steps[:-1]) & (steps[1:] > 1))
    possible = len(labels) - 2 * len(np.unique(labels))
    return bool(3 * possible >= len(labels) and regular >= _REGULAR_SHARE * possible)


def find_windows(stated: Doubles, seen: Doubles) -> Windows | None:
    """Sort scans by their stated range, or by that of their points. None means a single window."""
    is_setting = _is_setting(stated, seen)
    ranges = stated if is_setting else np.where(np.isnan(stated), seen, stated)
    if np.isnan(ranges).any():
        return None
    if is_setting:
        windows = _grouped(ranges, _ALIKE_IN_A_CYCLE, _MOST_WINDOWS)
        if windows is None or not is_cyclic(windows.of_scan):
            windows = _grouped(ranges, _ALIKE, _MOST_WINDOWS)
    elif _may_alternate(ranges):
        most = min(len(ranges) // _CYCLES_WITHOUT_STATEMENT, _MOST_WINDOWS)
        windows = _grouped(ranges, _ALIKE, most)
        windows = windows if windows and is_cyclic(windows.of_scan) else None
    else:
        return None
    return windows if windows and len(windows.bounds) > 1 else None


def _is_setting(stated: Doubles, seen: Doubles) -> bool:
    """Many converters state the range of a scan's points, which says nothing of the instrument."""
    if np.isnan(stated).any():
        return False
    if np.mean(np.all(np.abs(stated - seen) <= _AT_THE_POINT_DA, axis=1)) > 0.5:
        return False
    distinct = len(np.unique(stated[:, 0] + 1j * stated[:, 1]))
    return 2 * distinct <= len(stated) or _may_alternate(stated)


def _may_alternate(ranges: Doubles) -> bool:
    is_unlike = _likeness(ranges[1:], ranges[:-1]) < _ALIKE
    return bool(np.count_nonzero(is_unlike) >= _REGULAR_SHARE * len(is_unlike))


def _likeness(ranges: Doubles, others: Doubles) -> Doubles:
    (low, high), (other_low, other_high) = ranges.T, others.T
    shared = np.minimum(high, other_high) - np.maximum(low, other_low)
    spanned = np.maximum(high, other_high) - np.minimum(low, other_low)
    likeness: Doubles = (shared + _AT_THE_POINT_DA) / (spanned + _AT_THE_POINT_DA)
    return likeness


def _grouped(ranges: Doubles, least_likeness: float, most: int) -> Windows | None:
    of_scan, left = np.zeros(len(ranges), np.int64), np.arange(len(ranges))
    bounds: list[tuple[float, float]] = []
    while len(left):
        if len(bounds) == most:
            return None
        is_alike = _likeness(ranges[left], ranges[left[0]]) >= least_likeness
        is_alike[0] = True
        members, left = left[is_alike], left[~is_alike]
        of_scan[members] = len(bounds)
        bounds.append((ranges[members, 0].min(), ranges[members, 1].max()))
    return Windows(np.array(bounds), of_scan)


def join_cycles(spool: Spool, windows: Windows, writer: SpoolWriter) -> tuple[Spool, Windows]:
    """Make one scan of each cycle, at its mean time, and return the range that each one covers."""
    cycles = _cycles(windows)
    times = [spool.scans["time"][list(cycle.values())].mean() for cycle in cycles]
    _fill_gaps(cycles, len(windows.bounds))
    seam = functools.cache(functools.partial(_seam, spool, windows))
    covered = []
    for cycle, time in zip(cycles, times, strict=True):
        rising = sorted(cycle, key=lambda window: windows.bounds[window, 0])
        seams = [-math.inf, *itertools.starmap(seam, itertools.pairwise(rising)), math.inf]
        parts = []
        for window, ends in zip(rising, itertools.pairwise(seams), strict=True):
            points = np.stack(spool.points(cycle[window]))
            parts.append(points[:, slice(*np.searchsorted(points[0], ends))])
        mz, intensity = np.concatenate(parts, axis=1)
        writer.append(Scan(mz, intensity, time, centroided=True))
        covered.append((windows.bounds[rising[0], 0], windows.bounds[rising[-1], 1]))
    bounds, of_scan = np.unique(covered, axis=0, return_inverse=True)
    joined, firsts = writer.finish(), [min(cycle.values()) for cycle in cycles]
    for name in ("width", "width_at", "has_mobility"):  # the tolerance depends on them
        joined.scans[name] = spool.scans[name][firsts]
    return joined, Windows(bounds, of_scan.ravel())


def _cycles(windows: Windows) -> list[dict[int, int]]:
    """Return each cycle's scan by window. A cycle ends where some ions would be measured again."""
    rivals = functools.cache(windows.rivals)
    cycles: list[dict[int, int]] = [{}]
    for scan, window in enumerate(windows.of_scan.tolist()):
        if any(rivals(window, other) for other in cycles[-1]):
            cycles.append({})
        cycles[-1][window] = scan
    return cycles


def _fill_gaps(cycles: list[dict[int, int]], windows: int) -> None:
    """Give a cycle that skipped a window the nearest scan of it: unmeasured does not mean 0."""
    for window in range(windows):
        having = np.flatnonzero([window in cycle for cycle in cycles])
        step = int(np.median(np.diff(having))) if len(having) > 1 else 0
        for before, after in itertools.pairwise([-1, *having.tolist(), len(cycles)]):
            if 1 < after - before <= _LONGEST_PAUSE * step:
                for place in range(before + 1, after):
                    source = having[nearest(having.astype(float), np.array([place]))[0]]
                    cycles[place][window] = cycles[source][window]


def _seam(spool: Spool, windows: Windows, lower: int, upper: int) -> float:
    """Return the m/z that parts two windows: amid their overlap, and where no ion is cut in two."""
    start, end = windows.bounds[upper, 0], windows.bounds[lower, 1]
    if end <= start:
        return float(start + end) / 2
    start, end = start + (end - start) / 4, end - (end - start) / 4  # transmission falls at edges
    scans = np.flatnonzero(windows.of_scan == lower)
    sampled = [spool.points(scan)[0] for scan in scans[:: len(scans) // _SCANS_FOR_A_SEAM + 1]]
    mz = np.unique(np.clip(np.concatenate([*sampled, [start, end]]), start, end))
    widest = int(np.argmax(np.diff(mz)))
    return float(mz[widest : widest + 2].mean())
