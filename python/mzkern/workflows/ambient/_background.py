"""Decides which ions are background, and says why."""

import enum
import math

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Booleans, Floats, Integers
from mzkern.annotation import Tolerance
from mzkern.correlation import Correlation
from mzkern.workflows.ambient._blank_run import BlankRun
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._families import follow_parents
from mzkern.workflows.ambient._rise import CLEAR_FOLD, FAINT_FOLD, RELATED_FOLD
from mzkern.workflows.ambient._sample import Sample

# Below this, an ion shares less than a tenth of its variance with the reference.
_RELATED_PEARSON = 0.3
# Student's t that a correlation must reach, which matters in short runs: 1 noise ion in 10,000.
_RELATED_T = 4.0
# A trace's maximum lies up to 3 deviations above its mean anyway; detection asks for 3 more.
_WANDER_DEVIATIONS = 6.0
_WANDER_SCANS = 128  # enough for a standard deviation


class Reason(enum.StrEnum):
    """Why an ion is background."""

    TOO_FEW_SCANS = "seen in too few scans"
    CONSTANT = "constant"
    OUTSIDE_WINDOW = "lag outside the window"
    SUPPRESSED = "falls when the sample comes"
    NO_RISE = "no rise above the blank"
    NOISE = "rise within the noise"
    IN_BLANK_RUN = "as high in the blank run"
    ISOTOPE = "isotope of a background ion"


def flag_by_window(correlation: Correlation, window: float, usable: Booleans) -> NDArray[np.str_]:
    """The paper's rule. Return a reason an ion, empty for those that stay."""
    return _first_that_holds(
        {
            Reason.TOO_FEW_SCANS: ~usable,
            Reason.CONSTANT: np.isnan(correlation.lag),
            Reason.OUTSIDE_WINDOW: np.abs(correlation.lag) > window,
        }
    )


def flag_by_rise(
    run: Chronograms,
    sample: Sample,
    correlation: Correlation,
    reference: int,
    *,
    window: float,
    window_binds: bool,
    usable: Booleans,
) -> NDArray[np.str_]:
    """Keep the ions that rise with the reference, and those with an event of their own.

    Return a reason an ion, empty for those that stay. Only if ``window_binds`` does an ion with
    an event of its own have to lie within the window.
    """
    rise = sample.rise
    inside = np.abs(correlation.lag) <= window
    least_pearson = max(_RELATED_PEARSON, _RELATED_T / math.sqrt(len(run.time) - 2 + _RELATED_T**2))
    # An ion on a high but steady baseline shows the sample without multiplying.
    stands_out = rise.height > _WANDER_DEVIATIONS * _wander(run, sample.quiet)

    own_event = rise.has_event(CLEAR_FOLD) | (rise.has_event(FAINT_FOLD) & stands_out)
    rises = rise.reaches(RELATED_FOLD) | stands_out
    # A reference that does not rise shows that the blank means nothing in this run.
    follows = inside & (correlation.pearson >= least_pearson) & (rises | ~rises[reference])
    is_scattered = ~rise.in_blank & (rise.top > RELATED_FOLD * rise.baseline)
    goes = ~(follows | own_event)
    return _first_that_holds(
        {
            Reason.TOO_FEW_SCANS: ~usable,
            Reason.CONSTANT: np.isnan(correlation.lag),
            Reason.OUTSIDE_WINDOW: ~inside & window_binds,
            Reason.SUPPRESSED: goes & (correlation.pearson <= -least_pearson),
            Reason.NOISE: goes & (rises | is_scattered) & ~rise.significant,
            Reason.NO_RISE: goes,
        }
    )


def flag_by_blank_run(
    reason: NDArray[np.str_], other: BlankRun, sample: Sample
) -> NDArray[np.str_]:
    """Drop what a blank run explains. If the run has no blank of its own, keep all else."""
    kept = (reason == "") & ~other.explains
    if sample.opens_with_sample:
        is_open = ~np.isin(reason, [Reason.TOO_FEW_SCANS, Reason.OUTSIDE_WINDOW])
        kept = other.exceeded & is_open | kept & (not sample.is_steady)
        reason = np.where(other.explains & is_open, "", reason)
    return _overrule(reason, kept, Reason.IN_BLANK_RUN)


def flag_by_family(
    reason: NDArray[np.str_],
    run: Chronograms,
    sample: Sample,
    other: BlankRun | None,
    tolerance: Tolerance,
    *,
    min_scans_binds: bool,
) -> tuple[NDArray[np.str_], Integers]:
    """Let isotopes follow their parents. Also return the parent of each ion that this keeps."""
    final = [Reason.CONSTANT, Reason.OUTSIDE_WINDOW, Reason.IN_BLANK_RUN]
    is_open = ~np.isin(reason, final + [Reason.TOO_FEW_SCANS] * min_scans_binds)
    has_own_blank = other is None or not sample.opens_with_sample
    in_blank = np.where(sample.rise.in_blank & has_own_blank, sample.rise.baseline, 0.0)
    if other is not None:
        in_blank = np.where(
            other.explains & (in_blank == 0), np.minimum(other.mean, run.survey.top), in_blank
        )
    kept, parents = follow_parents(run, sample.rise, reason == "", is_open, in_blank, tolerance)
    return _overrule(reason, kept, Reason.ISOTOPE), parents


def _overrule(reason: NDArray[np.str_], kept: Booleans, why: Reason) -> NDArray[np.str_]:
    """Keep just the ions ``kept``. Those that are newly dropped get the reason ``why``."""
    return np.where(kept, "", np.where(reason == "", why.value, reason))


def _wander(run: Chronograms, quiet: Booleans) -> Floats:
    """Return the standard deviation of each smoothed trace in the quiet scans."""
    rows = np.unique(np.flatnonzero(quiet) // run.survey.step)
    return np.asarray(run.survey.smoothed[rows[:: max(len(rows) // _WANDER_SCANS, 1)]].std(axis=0))


def _first_that_holds(tests: dict[Reason, Booleans]) -> NDArray[np.str_]:
    return np.select(list(tests.values()), [reason.value for reason in tests], default="")
