"""How the retention times of one run lie against those of another."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mzkern._statistics import MAD_TO_SIGMA
from mzkern._typing import Doubles
from mzkern.workflows.chromatography._matching import Fingerprints, Matches, RunIndex

_MOST_ANCHORS, _FEWEST_ANCHORS = 600, 3
_ANCHOR_LIKENESS, _ANCHOR_COVERAGE = 0.8, 0.5
# Anchors are sought over this share of the run, or so many peak widths if that is more.
_REACH_OF_RUN, _REACH_IN_WIDTHS = 0.1, 10
_SIZE_WEIGHT = (
    0.1  # of the log of the ratio of heights, against the likeness; it tells isomers apart
)
_KNOTS = 48
# A local line rests on this share of the anchors, and on no fewer than so many.
_LOCAL_SHARE, _FEWEST_LOCAL = 0.12, 9
_LEAST_SCATTER = 0.05  # peak widths
_OUTLIER_SIGMAS = 4.0
_STEEPEST = 0.5  # seconds a second, which keeps the order of elution


@dataclass(frozen=True, eq=False)
class Drift:
    """A compound at ``times`` in the reference run elutes ``shifts`` later in this one.

    Attributes:
        anchor_times, anchor_shifts: The compounds on which the curve rests. With fewer than three
            the run is left as it is.
        scatter: The standard deviation of the anchors about the curve. All is in seconds.
    """

    times: Doubles
    shifts: Doubles
    anchor_times: Doubles
    anchor_shifts: Doubles
    scatter: float = 0.0

    @property
    def is_measured(self) -> bool:
        return len(self.anchor_times) >= _FEWEST_ANCHORS

    def to_run(self, times: Doubles) -> Doubles:
        return np.asarray(times + np.interp(times, self.times, self.shifts))

    def to_reference(self, times: Doubles) -> Doubles:
        return np.asarray(times - np.interp(times, self.times + self.shifts, self.shifts))


def fit_drift(reference: Fingerprints, run: RunIndex, width: float) -> Drift:
    """Pair the clearest compounds by spectrum alone, fit a curve, and pair them again along it."""
    axis, apex = run.compounds.axis, run.compounds.apex
    anchors = reference.take(np.argsort(-reference.signal_to_noise, kind="stable")[:_MOST_ANCHORS])
    reach = max(_REACH_OF_RUN * np.ptp(axis), _REACH_IN_WIDTHS * width)
    pairs = run.match(anchors, np.full(len(anchors), reach))
    pairs = pairs.take((pairs.likeness >= _ANCHOR_LIKENESS) & (pairs.coverage >= _ANCHOR_COVERAGE))
    times, found = anchors.time[pairs.query], apex[pairs.compound]

    sizes = np.log(
        run.compounds.signal_to_noise[pairs.compound].clip(1)
        / anchors.signal_to_noise[pairs.query].clip(1)
    )
    unlike = np.abs(sizes - np.median(sizes)) if len(sizes) else sizes
    merit = pairs.likeness * pairs.coverage - _SIZE_WEIGHT * (unlike + abs(found - times) / reach)
    drift = _through_best(pairs, merit, times, found, width)
    if not drift.is_measured:
        return drift
    return _through_best(pairs, -np.abs(found - drift.to_run(times)), times, found, width)


def _through_best(
    pairs: Matches, merit: Doubles, times: Doubles, found: Doubles, width: float
) -> Drift:
    mutual = pairs.best_for(pairs.query, merit) & pairs.best_for(pairs.compound, merit)
    order = np.flatnonzero(mutual)[np.argsort(times[mutual], kind="stable")]
    times, shifts = times[order], (found - times)[order]
    if len(times) < _FEWEST_ANCHORS:
        return Drift(np.zeros(1), np.zeros(1), times, shifts)

    local = min(max(round(_LOCAL_SHARE * len(times)), _FEWEST_LOCAL), len(times))
    medians = np.median(sliding_window_view(shifts, local), axis=1)
    fitted = np.pad(medians, ((local - 1) // 2, local // 2), mode="edge")
    knots = np.unique(np.quantile(times, np.linspace(0, 1, _KNOTS)))
    for _ in range(3):
        residuals = shifts - fitted
        scatter = max(MAD_TO_SIGMA * float(np.median(np.abs(residuals))), _LEAST_SCATTER * width)
        trust = 1 / (1 + (residuals / (_OUTLIER_SIGMAS / 2 * scatter)) ** 2) ** 2
        curve = _local_lines(times, shifts, trust, knots, local)
        fitted = np.interp(times, knots, curve)
    most = _STEEPEST * np.diff(knots)
    curve = curve[0] + np.append(0, np.cumsum(np.clip(np.diff(curve), -most, most)))
    kept = np.abs(shifts - fitted) <= _OUTLIER_SIGMAS * scatter
    return Drift(knots, curve, times[kept], shifts[kept], scatter)


def _local_lines(x: Doubles, y: Doubles, trust: Doubles, knots: Doubles, local: int) -> Doubles:
    """Cleveland's LOWESS: at each knot, a weighted line through the nearest points."""
    offsets = x - knots[:, None]
    span = 1.1 * np.partition(np.abs(offsets), local - 1, axis=1)[:, local - 1, None] + 1e-9
    offsets /= span
    weights = trust * (1 - np.minimum(np.abs(offsets), 1) ** 3) ** 3
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * offsets).sum(axis=1)
    centred = offsets - centre[:, None]
    slope = (weights * centred) @ y / ((weights * centred**2).sum(axis=1) + 1e-3)
    return np.asarray(weights @ y - slope * centre)
