"""How far each ion rises above its level in the blank, and whether noise could explain that.

A drop-out is no zero. It says that the ion was below the detection limit, so an ion that the blank
lacks may still have been there, and its rise counts from the level that could hide.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mzkern._statistics import running_quantile
from mzkern._typing import Booleans, Doubles, Floats, Integers
from mzkern.signals.noise import detection_limits
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._survey import Survey

# Blank filters in metabolomics ask for 3 to 10 times the blank; drift stays well below that.
CLEAR_FOLD = 5.0
RELATED_FOLD = 3.0  # for an ion that has other evidence, such as coming with the reference
# The least that counts as an event. A source's output seldom doubles by itself.
FAINT_FOLD = 2.0
# Standard errors. A run offers a million stretches of scans in which noise could pile up.
_SIGNIFICANT = 5.0
# Real noise has long tails, so among thousands of ions a few pass that too, but never this.
_UNMISTAKABLE = 12.0
# A peak two scans wide cannot be told from noise by its shape, only by its height.
_SPIKE_FOLD = 10.0
# An ion at its detection limit is believed if luck would bunch its scans less often than this.
_BUNCHING_CHANCE = 0.02
# A peak at the detection limit varies by half from scan to scan, as four ions do.
_SCATTER_AT_LIMIT = 0.5
_IONS_PER_LIMIT = 25  # neighbours in m/z, whose detection limits are pooled
_FEWEST_FOR_LIMIT = 5
# The median of this many parts ignores a small peak in the blank, yet sees ions that drop out.
_BLANK_PARTS = 5
_FLOOR_QUANTILE = 0.1
_FLOOR_SCANS = 128  # enough for a quantile


@dataclass(frozen=True, eq=False)
class Rise:
    """One value an ion."""

    baseline: Doubles  # as recorded
    level: Doubles  # the same, with what drop-outs may hide
    limit: Doubles  # of detection, in the blank
    in_blank: Booleans  # the ion is in most of its scans
    top: Doubles
    significant: Booleans
    unmistakable: Booleans  # so significant that one such ion proves a sample

    @property
    def height(self) -> Doubles:
        return self.top - self.level

    def reaches(self, fold: float) -> Booleans:
        """Tell which ions rise to ``fold`` times their level in the blank."""
        return (self.height > 0) & (self.height >= (fold - 1) * np.abs(self.level))

    def has_event(self, fold: float) -> Booleans:
        """Tell which ions do so by more than their noise."""
        return self.significant & self.reaches(fold)


class RiseGauge:
    """Measures the rise against any choice of blank scans; what they all share is done once."""

    def __init__(self, run: Chronograms) -> None:
        self._run = run
        # A source that is switched on late leaves a few empty scans, which are no blank.
        step = max(1, len(run.time) // _FLOOR_SCANS)
        pairs = np.maximum(run.values[:-1:step], run.values[1::step])
        self.floor = np.sort(pairs, axis=0)[int(_FLOOR_QUANTILE * len(pairs))].astype(np.float64)
        self._is_bunched = _is_bunched(run.survey, len(run.time))

    def against(self, blank: Integers) -> Rise:
        """Compare every ion with its level in the scans ``blank``."""
        found, values = self._run.survey, self._run.scans(blank)
        parts = np.array_split(values, min(_BLANK_PARTS, len(blank)))
        recorded = np.median([part.mean(axis=0, dtype=np.float64) for part in parts], axis=0)
        seen = np.count_nonzero(values, axis=0)
        limit, hidden = self._censoring(values, seen)
        baseline, in_blank = np.maximum(recorded, self.floor), 2 * seen >= len(blank)
        level = np.maximum(recorded + hidden * (1 - seen / len(blank)), self.floor)

        least = np.maximum(level, limit)
        is_spike = found.pair_top > _SPIKE_FOLD * least
        # The steps of brief events would pass for noise, so for them the blank's own noise counts.
        spread = values[:_FLOOR_SCANS].std(axis=0, ddof=1)
        is_brief = (seen == len(blank)) & (found.pair_top - level > _UNMISTAKABLE * spread)
        is_brief &= found.pair_top > FAINT_FOLD * np.abs(level)
        errors = self._standard_errors_of_rise(baseline, len(blank))
        significant = is_spike | is_brief | (errors > _SIGNIFICANT)
        significant |= ~in_blank & (self._is_bunched | (found.third_top > CLEAR_FOLD * least))
        top = np.where(is_spike | is_brief, np.maximum(found.top, found.pair_top), found.top)
        unmistakable = is_spike | (errors > _UNMISTAKABLE)
        return Rise(baseline, level, limit, in_blank, top, significant, unmistakable)

    def _censoring(self, blank: Floats, seen: Integers) -> tuple[Doubles, Doubles]:
        """Return each ion's detection limit in the blank, and the level that its drop-outs imply.

        A trap fills for a shorter time under the sample, which raises the limit there. So the
        limit comes from the ions of like mass that come and go in the blank, if there are such.
        """
        run, scans = self._run, len(blank)
        limit, flickers = run.detection_limit.astype(np.float64), (seen > 0) & (seen < scans)
        is_censored = flickers
        if np.count_nonzero(flickers) >= _FEWEST_FOR_LIMIT:
            lows = detection_limits(blank[:, flickers]).astype(np.float64)
            nearby = running_quantile(
                run.mz[flickers], lows, run.mz, share=_FLOOR_QUANTILE, size=_IONS_PER_LIMIT
            )
            limit, is_censored = np.fmin(limit, nearby), seen < scans
        # An ion that is seen in half of the scans lies at the limit, and a rarer one below it.
        shares = (np.arange(scans // 2 + 1) + 0.5) / (scans + 1)
        below = np.exp(_SCATTER_AT_LIMIT * np.array(list(map(NormalDist().inv_cdf, shares))))
        is_censored &= np.isfinite(limit)
        return limit, np.where(is_censored, limit * below[np.minimum(seen, scans // 2)], 0.0)

    def _standard_errors_of_rise(self, baseline: Doubles, blank_scans: int) -> Doubles:
        """Noise is the scatter from scan to scan, in the window or in the run if that is larger."""
        found = self._run.survey
        # For an ion that comes late, all the scans without it bear out an empty blank.
        scans = np.maximum(blank_scans, found.first_seen * (baseline == 0))
        variance = np.maximum(found.its_scatter, found.scatter) / found.windows[:, None]
        error = np.maximum(np.sqrt(variance + found.scatter / scans), np.finfo(np.float32).tiny)
        return np.asarray(((found.highest_mean - baseline) / error).max(axis=0))


def _is_bunched(found: Survey, scans: int) -> Booleans:
    """Tell which ions are seen more often in some window than if they came at random."""
    counts = np.arange(scans + 1)
    n_log_n = counts * np.log(np.maximum(counts, 1))

    def log_likelihood(seen: Integers, of: Integers | int) -> Doubles:
        return np.asarray(n_log_n[seen] + n_log_n[of - seen] - n_log_n[of])

    total, inside = found.seen.astype(np.intp), found.most_seen.astype(np.intp)
    lengths = found.windows[:, None]
    gain = log_likelihood(inside, lengths) + log_likelihood(total - inside, scans - lengths)
    gain = np.where(inside * scans > total * lengths, gain - log_likelihood(total, scans), 0)
    return np.asarray(gain.max(axis=0) > math.log(scans / _BUNCHING_CHANCE))
