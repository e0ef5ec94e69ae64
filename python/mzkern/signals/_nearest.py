"""Which of some values, such as the m/z of peaks, lies nearest to each target."""

import numpy as np

from mzkern._typing import Doubles, Integers


def nearest(rising: Doubles, targets: Doubles) -> Integers:
    """Return the index of the nearest of sorted values."""
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, targets)


def nearest_unsorted(values: Doubles, targets: Doubles) -> Integers:
    """Return the index of the nearest of values in any order."""
    order = np.argsort(values, kind="stable")
    return order[nearest(values[order], targets)]
