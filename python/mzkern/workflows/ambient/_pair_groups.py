"""Groups ions by comparing them with each other. No reference plays a part."""

import numpy as np

from mzkern._typing import Integers
from mzkern.workflows.ambient._likeness import LEAST_COSINE, Leeway, Traces

# Ions whose cosines with all others are held at once. Memory grows with this times the ions.
_BLOCK = 128


def group_by_pairs(traces: Traces, leeway: Leeway) -> Integers:
    """Return a group number an ion.

    Strongest first, an ion that fits no group founds one and takes in all that fit it. A weak ion
    fits several groups, so at the end each goes to the founder that it resembles most.
    """
    founders = traces.shapes[_find_founders(traces, leeway)]
    blocks = (traces.shapes[start : start + _BLOCK] for start in range(0, len(traces), _BLOCK))
    return np.concatenate([(block @ founders.T).argmax(axis=1) for block in blocks])


def _find_founders(traces: Traces, leeway: Leeway) -> list[int]:
    founders = []
    free = np.argsort(-traces.strength, kind="stable")
    while free.size:
        shapes = traces.shapes[free]
        still_free = np.ones(len(free), dtype=bool)
        for place, cosines in enumerate(shapes[:_BLOCK] @ shapes.T):
            if not still_free[place]:
                continue
            still_free[place] = False
            founders.append(int(free[place]))
            if (near := np.flatnonzero(still_free & (cosines >= LEAST_COSINE))).size:
                still_free[near] = ~traces.fit(free[near], founders[-1], leeway)
        free = free[still_free]
    return founders
