"""Decides which ions are background, and says why."""

import enum
import math

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Booleans
from mzkern.correlation import Correlation
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._rise import CLEAR_FOLD, FAINT_FOLD
from mzkern.workflows.ambient._sample import Sample

# Below this, an ion shares less than a tenth of its variance with the reference.
_RELATED_PEARSON = 0.3
# Student's t that a correlation must reach, which matters in short runs: 1 noise ion in 10,000.
_RELATED_T = 4.0
# Coming with the reference is evidence already, so the usual lowest blank ratio will do.
_RELATED_FOLD = 3.0
# A trace's maximum lies up to 3 deviations above its mean anyway; detection asks for 3 more.
_WANDER_DEVIATIONS = 6.0


class Reason(enum.StrEnum):
    """Why an ion is background."""

    TOO_FEW_SCANS = "seen in too few scans"
    CONSTANT = "constant"
    OUTSIDE_WINDOW = "lag outside the window"
    SUPPRESSED = "falls when the sample comes"
    NO_RISE = "no rise above the blank"
    NOISE = "rise within the noise"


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
    stands_out = rise.height > _WANDER_DEVIATIONS * run.smoothed[sample.quiet].std(axis=0)

    own_event = rise.has_event(CLEAR_FOLD) | (rise.has_event(FAINT_FOLD) & stands_out)
    rises = rise.reaches(_RELATED_FOLD) | stands_out
    # A reference that does not rise shows that the blank means nothing in this run.
    follows = inside & (correlation.pearson >= least_pearson) & (rises | ~rises[reference])
    goes = ~(follows | own_event)
    return _first_that_holds(
        {
            Reason.TOO_FEW_SCANS: ~usable,
            Reason.CONSTANT: np.isnan(correlation.lag),
            Reason.OUTSIDE_WINDOW: ~inside & window_binds,
            Reason.SUPPRESSED: goes & (correlation.pearson <= -least_pearson),
            Reason.NOISE: goes & rises & ~rise.significant,
            Reason.NO_RISE: goes,
        }
    )


def _first_that_holds(tests: dict[Reason, Booleans]) -> NDArray[np.str_]:
    return np.select(list(tests.values()), [reason.value for reason in tests], default="")
