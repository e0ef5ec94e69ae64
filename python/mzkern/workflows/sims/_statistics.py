"""Robust building blocks that ranking and recalibration share."""

import numpy as np

from mzkern._typing import Doubles, Integers

MAD_TO_SIGMA = 1.4826
# Student's t with few degrees of freedom: one outlying measurement cannot veto a formula.
_DEGREES_OF_FREEDOM = 4.0


def log_bell(deviation: Doubles) -> Doubles:
    """Return the log of a heavy-tailed bell of unit width that is 1 at its top."""
    return -0.5 * (_DEGREES_OF_FREEDOM + 1) * np.log1p(deviation**2 / _DEGREES_OF_FREEDOM)


def running_quantile(x: Doubles, y: Doubles, at: Doubles, *, share: float, size: int) -> Doubles:
    """Follow a quantile of ``y`` along ``x`` in bins of about ``size`` points."""
    bins = np.array_split(np.argsort(x, kind="stable"), max(len(x) // size, 1))
    middles = [x[members[len(members) // 2]] for members in bins]
    levels = [np.sort(y[members])[int(share * len(members))] for members in bins]
    curve: Doubles = np.interp(at, middles, levels)
    return curve


def nearest(ordered: Doubles, targets: Doubles) -> Integers:
    """Return the index of the value of a sorted array that is closest to each target."""
    return np.searchsorted((ordered[:-1] + ordered[1:]) / 2, targets)


def expand_ranges(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """Spell out index ranges: the number of the range, and the index, for each member."""
    sizes = stops - starts
    owner = np.repeat(np.arange(len(starts)), sizes)
    return owner, np.arange(len(owner)) + np.repeat(stops - np.cumsum(sizes), sizes)


class Groups:
    """Runs of equal values in a sorted array, such as the candidates of each peak."""

    def __init__(self, labels: Integers) -> None:
        self.starts = np.flatnonzero(np.diff(labels, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(labels))

    def spread(self, values: Doubles) -> Doubles:
        """Give every member the value of its group."""
        return np.repeat(values, self.sizes)

    def below_best(self, scores: Doubles) -> Doubles:
        """Return how far each score lies below the best of its group."""
        return self.spread(np.maximum.reduceat(scores, self.starts)) - scores

    def best(self, scores: Doubles) -> Integers:
        """Return the index of the first of the best members of each group."""
        tops = np.flatnonzero(self.below_best(scores) == 0)
        return tops[np.searchsorted(tops, self.starts)]

    def shares(self, scores: Doubles) -> Doubles:
        """Turn log weights into shares that add up to 1 in each group."""
        weights = np.exp(-self.below_best(scores))
        return weights / self.spread(np.add.reduceat(weights, self.starts))
