"""Array operations on runs of consecutive entries, such as the peaks of each spectrum."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzkern._typing import Doubles, Integers


def owners(offsets: Integers) -> Integers:
    """Return the segment of each entry."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def offsets_of(owner: Integers, segments: int) -> Integers:
    """Undo ``owners``."""
    return np.searchsorted(owner, np.arange(segments + 1))


def expand(begin: Integers, end: Integers) -> tuple[Integers, Integers]:
    """List every index of every range: which range it is in, and the index."""
    sizes = end - begin
    which = np.repeat(np.arange(len(sizes)), sizes)
    return which, np.arange(len(which)) + (end - np.cumsum(sizes))[which]


def within(rising: Doubles, low: Doubles, high: Doubles) -> tuple[Integers, Integers]:
    """List every value inside each closed interval: which interval, and the value's index."""
    return expand(np.searchsorted(rising, low), np.searchsorted(rising, high, side="right"))


def totals(owner: Integers, values: ArrayLike, segments: int) -> Doubles:
    """Return the sum of each segment."""
    return np.bincount(owner, np.asarray(values), segments).astype(np.float64, copy=False)


def maxima(owner: Integers, values: Doubles, segments: int, empty: float = 0.0) -> Doubles:
    """Return the largest value of each segment, and no less than ``empty``."""
    largest = np.full(segments, empty)
    np.maximum.at(largest, owner, values)
    return largest


def places(owner: Integers, values: NDArray[Any]) -> Integers:
    """Return each entry's place in its segment by falling value, from 0; ties keep their order."""
    order = np.lexsort((-values, owner))
    place = np.empty(len(order), dtype=np.int64)
    place[order] = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    return place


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
