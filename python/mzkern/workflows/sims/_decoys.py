"""How many of a class's peaks would have matched by chance."""

import math
from collections.abc import Callable

import numpy as np

from mzkern._typing import Booleans, Doubles

# In tolerances. The first decoy's window clears the peak's own, and the next ones each other's.
# Such small shifts keep the mass defect, on which the chance of a match depends.
_FIRST_SHIFT, _SHIFT_STEP = 3.0, 2.0


def decoy_rate(
    has_match: Callable[[Doubles], Booleans], mz: Doubles, tolerance: Doubles, decoys: int
) -> float:
    """Return the share of shifted copies of the peaks that match, or NaN if there are none."""
    if not decoys or not len(mz):
        return math.nan
    number = np.arange(decoys)
    shifts = (_FIRST_SHIFT + _SHIFT_STEP * (number // 2)) * (1 - 2 * (number % 2))
    shifted = (mz + shifts[:, None] * tolerance).ravel()
    return float(has_match(shifted[shifted > 0]).mean())


def false_assignment_rate(searched: int, matched: int, chance: float) -> float:
    """Estimate the share of matched peaks that do not belong to the class.

    Only strangers to the class can match by chance. Those that did not match tell how many there
    are; once nearly anything matches they tell little, and every peak is taken for a stranger.
    """
    if not matched or math.isnan(chance):
        return math.nan
    strangers = min((searched - matched + 1) / (1 - chance), searched) if chance < 1 else searched
    return min(chance * strangers / matched, 1.0)
