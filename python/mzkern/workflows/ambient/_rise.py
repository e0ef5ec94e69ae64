"""How far each ion rises above its level in the blank, and whether noise could explain that."""

from dataclasses import dataclass

import numpy as np

from mzkern._typing import Booleans, Doubles, Floats, Integers
from mzkern.workflows.ambient._chronograms import Chronograms

# Blank filters in metabolomics ask for 3 to 10 times the blank; drift stays well below that.
CLEAR_FOLD = 5.0
# The least that counts as an event. A source's output seldom doubles by itself.
FAINT_FOLD = 2.0
# Standard errors. A run offers a million stretches of scans in which noise could pile up.
_SIGNIFICANT = 5.0
# Real noise has long tails, so among thousands of ions a few pass that too, but never this.
_UNMISTAKABLE = 12.0
# A peak two scans wide cannot be told from noise by its shape, only by its height.
_SPIKE_FOLD = 10.0
# An ion at its detection limit is believed if luck would line up its scans less often than this.
_STREAK_CHANCE = 1e-6
# The median of this many parts ignores a small peak in the blank, yet sees ions that drop out.
_BLANK_PARTS = 5
_FLOOR_QUANTILE = 0.1
_FLOOR_SCANS = 128  # enough for a quantile of a smooth trace


@dataclass(frozen=True, eq=False)
class Rise:
    """One value an ion."""

    baseline: Floats
    height: Floats  # of the smoothed trace, above the baseline
    significant: Booleans
    unmistakable: Booleans  # so significant that one such ion proves a sample

    def reaches(self, fold: float) -> Booleans:
        """Tell which ions rise to ``fold`` times their baseline."""
        return (self.height > 0) & (self.height >= (fold - 1) * np.abs(self.baseline))

    def has_event(self, fold: float) -> Booleans:
        """Tell which ions do so by more than their noise."""
        return self.significant & self.reaches(fold)


class RiseGauge:
    """Measures the rise against any choice of blank scans; what they all share is done once."""

    def __init__(self, run: Chronograms) -> None:
        self._values = values = run.values
        self._top = run.smoothed.max(axis=0)
        # A source that is switched on late leaves a few empty scans, which are no blank.
        sample = run.smoothed[:: max(1, len(values) // _FLOOR_SCANS)]
        self.floor = np.sort(sample, axis=0)[int(_FLOOR_QUANTILE * len(sample))]
        self._pair_top = np.minimum(values[1:], values[:-1]).max(axis=0)
        self._ordinary = np.maximum(values.mean(axis=0), run.detection_limit)
        self._first_seen = (values != 0).argmax(axis=0)
        self._has_streak = _chance_of_streak(values, run.scans_seen) < _STREAK_CHANCE
        self._variance, self._stretches = _highest_stretches(values)

    def against(self, blank: Integers) -> Rise:
        """Compare every ion with its level in the scans ``blank``."""
        parts = np.array_split(blank, min(_BLANK_PARTS, len(blank)))
        level = np.median([self._values[part].mean(axis=0) for part in parts], axis=0)
        baseline = np.maximum(level, self.floor)
        unmistakable = self._pair_top > _SPIKE_FOLD * np.maximum(baseline, self._ordinary)
        significant = unmistakable | (self._has_streak & (baseline == 0))
        # For an ion that comes late, all the scans without it bear out an empty blank.
        blank_scans = np.maximum(len(blank), self._first_seen * (baseline == 0))
        for mean, variance in self._stretches:
            error = np.sqrt(variance + self._variance / blank_scans)
            significant |= mean - baseline > _SIGNIFICANT * error
            unmistakable |= mean - baseline > _UNMISTAKABLE * error
        return Rise(baseline, self._top - baseline, significant, unmistakable)


def _chance_of_streak(values: Floats, scans_seen: Integers) -> Doubles:
    """Return how often an ion's detections, strewn at random, would give its longest streak."""
    streak, longest = np.zeros((2, values.shape[1]), dtype=np.int32)
    for seen in values != 0:
        streak += 1
        streak *= seen
        np.maximum(longest, streak, out=longest)
    return np.asarray(len(values) * (scans_seen / len(values)) ** longest)


def _highest_stretches(values: Floats) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """Return each ion's noise, and its highest mean over 4, 8, 16, ... scans with the variance.

    Noise is the scatter from scan to scan, in the stretch or in the whole run if that is larger.
    """
    noise = np.zeros_like(values)
    np.subtract(values[1:], values[:-1], out=noise[1:])
    noise *= noise
    overall = noise.mean(axis=0) / 2
    ions = np.arange(values.shape[1])
    stretches = []
    sums, width = values, 1
    while len(sums) >= 4:
        paired = len(sums) // 2 * 2
        sums, noise = (rows[0:paired:2] + rows[1:paired:2] for rows in (sums, noise))
        width *= 2
        # Neighbouring blocks make stretches that overlap by half, so that none cuts every peak.
        best = (sums[:-1] + sums[1:]).argmax(axis=0)
        mean = (sums[best, ions] + sums[best + 1, ions]) / (2 * width)
        local = (noise[best, ions] + noise[best + 1, ions]) / (4 * width)
        stretches.append((mean, np.maximum(local, overall) / (2 * width)))
    return overall, stretches
