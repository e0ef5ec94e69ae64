"""Looks for ions in the scans of a raw run, which hold weak peaks that peak lists lack."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mzkern._segments import maxima, totals, within
from mzkern._typing import Doubles
from mzkern.signals import Run, Scan, centroid

# A time further than this from any scan, in minutes, lies outside the run.
_FURTHEST_SCAN_MIN = 0.05


@dataclass(frozen=True)
class Probe:
    """What the apex scan and its two neighbours show; zeros where the run has no such scan."""

    heights: Doubles  # queries x targets: the tallest centroid at each
    totals: Doubles  # and the largest sum of a scan's centroids there
    base_peak: Doubles
    weakest: Doubles


def probe(run: Run, name: str, rt_min: Doubles, targets: Doubles, widths: Doubles) -> Probe:
    """Read the run once, and measure row ``i`` of ``targets`` at ``rt_min[i]``."""
    found = Probe(*np.zeros((2, *targets.shape)), *np.zeros((2, len(rt_min))))
    order = np.argsort(rt_min, kind="stable")
    seconds = 60 * rt_min[order]
    centroids: dict[Scan, Scan] = {}
    covered = 0
    for scans, start, end in _apex_windows(run, name):
        queries = order[np.searchsorted(seconds, start) : np.searchsorted(seconds, end)]
        covered += len(queries)
        if not len(queries):
            continue
        centroids = {scan: centroids.get(scan) or centroid(scan) for scan in scans}
        mz = np.concatenate([scan.mz for scan in centroids.values()])
        heights = np.concatenate([scan.intensity for scan in centroids.values()])
        scan = np.repeat(np.arange(len(centroids)), [len(each.mz) for each in centroids.values()])
        rising = np.flatnonzero(heights > 0)
        rising = rising[np.argsort(mz[rising], kind="stable")]
        if not len(rising):
            continue
        mz, heights, scan = mz[rising], heights[rising], scan[rising]
        wanted, width = targets[queries].ravel(), widths[queries].ravel()
        target, point = within(mz, wanted - width, wanted + width)
        tallest = maxima(target, heights[point], len(wanted))
        found.heights[queries] = tallest.reshape(len(queries), -1)
        sums = totals(len(scans) * target + scan[point], heights[point], len(scans) * len(wanted))
        found.totals[queries] = sums.reshape(len(queries), -1, len(scans)).max(axis=2)
        found.base_peak[queries], found.weakest[queries] = heights.max(), heights.min()
    if len(rt_min) and not covered:
        raise ValueError(
            f"{run.name or name}: the raw run and its peak list do not overlap in time: it has no "
            f"positive MS1 scan at any peak from {rt_min.min():.4g} to {rt_min.max():.4g} min"
        )
    return found


def _apex_windows(run: Run, name: str) -> Iterator[tuple[list[Scan], float, float]]:
    """Yield each scan with its neighbours, and the seconds to which it is the nearest scan."""
    before: Scan | None = None
    apex: Scan | None = None

    def window(apex: Scan, after: Scan | None) -> tuple[list[Scan], float, float]:
        start, end = apex.time - 60 * _FURTHEST_SCAN_MIN, apex.time + 60 * _FURTHEST_SCAN_MIN
        return (
            [scan for scan in (before, apex, after) if scan is not None],
            start if before is None else max(start, (before.time + apex.time) / 2),
            end if after is None else min(end, (apex.time + after.time) / 2),
        )

    for after in run.select(ms_level=1, polarity="positive", time_range=(None, None)):
        if apex is not None:
            if after.time < apex.time:
                raise ValueError(
                    f"{run.name or name}: the scan at {after.time:g} s comes after the one at "
                    f"{apex.time:g} s; scans must be in order of time"
                )
            yield window(apex, after)
        before, apex = apex, after
    if apex is not None:
        yield window(apex, None)
