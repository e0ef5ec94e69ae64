"""Cuts blocks of rows anew, so that each worker's thread gets an equal run of the data."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# A block is not cut to mend an imbalance below this part of a share.
_TOLERANCE = 0.05


class Piece(NamedTuple):
    """Rows of the whole matrix that lie in one block, and the share that they fall to."""

    block: int
    rows: slice
    share: int


def equal_shares(places: Sequence[slice], sizes: Sequence[int], count: int) -> list[Piece]:
    """Cut blocks at ``places``, whose work grows with ``sizes``, into ``count`` runs of rows."""
    edges = np.array([0, *(place.stop for place in places)])
    work = np.cumsum([0, *(max(size, 1) for size in sizes)])
    share = work[-1] / count
    cuts = []
    for goal in share * np.arange(1, count):
        nearest = np.abs(work - goal).argmin()
        is_near = abs(work[nearest] - goal) <= _TOLERANCE * share
        cuts.append(int(edges[nearest]) if is_near else round(float(np.interp(goal, work, edges))))
    return [
        Piece(
            int(np.searchsorted(edges, start, "right")) - 1,
            slice(start, stop),
            int(np.searchsorted(cuts, start, "right")),
        )
        for start, stop in itertools.pairwise(sorted({*edges.tolist(), *cuts}))
    ]
