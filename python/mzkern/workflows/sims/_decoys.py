"""How many of a class's peaks would have matched by chance."""

import math
from collections.abc import Callable

import numpy as np

from mzkern._typing import Booleans, Doubles

# In tolerances. The first decoy's window clears the peak's own, and the next ones each other's.
# Such small shifts keep the mass defect, on which the chance of a match depends.
_FIRST_SHIFT, _SHIFT_STEP = 3.0, 2.0
_MOST_DECOYS = 40_000  # enough to give a rate to half a percent


def decoy_rate(
    has_match: Callable[[Doubles], Booleans], mz: Doubles, tolerance: Doubles, decoys: int
) -> float:
    """Return the share of shifted copies of the peaks that match, or NaN if there are none."""
    if not decoys or not len(mz):
        return math.nan
    number = np.arange(decoys)
    shifts = (_FIRST_SHIFT + _SHIFT_STEP * (number // 2)) * (1 - 2 * (number % 2))
    some = slice(None, None, len(mz) * decoys // _MOST_DECOYS + 1)
    shifted = (mz[some] + shifts[:, None] * tolerance[some]).ravel()
    return float(has_match(shifted[shifted > 0]).mean())
