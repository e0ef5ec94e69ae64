"""Groups ions by comparing them with each other. No reference plays a part."""

import numpy as np

from mzkern._typing import Floats, Integers
from mzkern.workflows.ambient._likeness import LEAST_COSINE, Leeway, Traces

# Ions whose cosines with all others are held at once. Memory grows with this times the ions.
_BLOCK = 128
# The strongest ions, in which counting noise hides least, show how far an ion wanders by itself.
_WITNESSES = 64
_FEWEST_WITNESSES = 16  # fewer near misses may as well be so many compounds
# An ion that differs by more than this from its likest partner has none from its own compound.
_MOST_OWN_NOISE = 0.1
# The likest partner is a lucky one: two parts of a compound lie up to this many times as far apart.
_JOINING_REACH = 2.5


def measure_own_noise(traces: Traces) -> float:
    """Return the share by which a strong ion usually differs from the ion that is most like it.

    Noise that is slower than the scans passes for shape in any one pair. But a compound has
    several ions, so what parts even the likest ones is noise.
    """
    strong = np.argsort(-traces.strength, kind="stable")[:_WITNESSES]
    if len(strong) < _FEWEST_WITNESSES:
        return 0.0
    partners, _ = _likest(traces.shapes[strong])
    shares = np.sqrt(np.maximum(traces.differences(strong, strong[partners])[:, 0], 0))
    near = shares[shares <= _MOST_OWN_NOISE]
    return float(np.median(near)) if len(near) >= _FEWEST_WITNESSES else 0.0


def group_by_pairs(traces: Traces, leeway: Leeway, own_noise: float) -> Integers:
    """Return a group number an ion.

    Strongest first, an ion that fits no group founds one and takes in all that fit it. A weak ion
    fits several groups, so at the end each goes to the founder that it resembles most. Groups
    that differ by no more than ``own_noise`` explains are then joined.
    """
    groups = _assign(traces, traces.shapes[_find_founders(traces, leeway)])
    if not own_noise:
        return groups
    # An ion's own noise does not shrink with its height, so the strongest must not count alone.
    weights = np.sqrt(traces.strength / traces.strength.max()).astype(np.float32)
    numbers, groups = np.unique(groups, return_inverse=True)
    sums = np.zeros((len(numbers), traces.shapes.shape[1]), dtype=np.float32)
    for group, weight, shape in zip(groups, weights, traces.shapes, strict=True):
        sums[group] += weight * shape
    return _assign(traces, _join(sums, _JOINING_REACH * own_noise))


def _assign(traces: Traces, models: Floats) -> Integers:
    size = max(_BLOCK * len(traces) // len(models), 1)  # BLAS packs the models for each block
    blocks = (traces.shapes[start : start + size] for start in range(0, len(traces), size))
    return np.concatenate([(block @ models.T).argmax(axis=1) for block in blocks])


def _join(sums: Floats, reach: float) -> Floats:
    """Add up the groups that are each other's likest and within ``reach``, until none are left.

    Return the mean shapes of those that remain, at unit length.
    """
    while True:
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        shapes: Floats = sums / np.maximum(lengths, np.finfo(sums.dtype).tiny)
        rows = np.arange(len(sums))
        partners, cosines = _likest(shapes)
        joins = (partners[partners] == rows) & (rows < partners) & (2 - 2 * cosines <= reach**2)
        if not joins.any():
            return shapes
        sums[joins] += sums[partners[joins]]
        sums = np.delete(sums, partners[joins], axis=0)


def _likest(shapes: Floats) -> tuple[Integers, Floats]:
    """Return for each shape the other one that is most like it, and their cosine."""
    partners, best = [], []
    for start in range(0, len(shapes), _BLOCK):
        cosines = shapes[start : start + _BLOCK] @ shapes.T
        np.fill_diagonal(cosines[:, start:], -np.inf)
        partners.append(cosines.argmax(axis=1))
        best.append(cosines.max(axis=1))
    return np.concatenate(partners), np.concatenate(best)


def _leading_cosines(shapes: Floats, rows: Integers) -> Floats:
    """Return the cosines of the first block of ``rows`` with all of them."""
    leading = shapes[rows[:_BLOCK]]
    if 2 * len(rows) > len(shapes):  # copying so many costs more than multiplying the others
        return np.take(leading @ shapes.T, rows, axis=1)
    return leading @ shapes[rows].T


def _find_founders(traces: Traces, leeway: Leeway) -> list[int]:
    founders = []
    free = np.argsort(-traces.strength, kind="stable")
    while free.size:
        still_free = np.ones(len(free), dtype=bool)
        for place, cosines in enumerate(_leading_cosines(traces.shapes, free)):
            if not still_free[place]:
                continue
            still_free[place] = False
            founders.append(int(free[place]))
            near = np.flatnonzero(still_free & (cosines >= LEAST_COSINE))
            near = near[traces.may_fit(free[near], founders[-1], cosines[near], leeway)]
            if near.size:
                still_free[near] = ~leeway.allows(traces.differences(free[near], free[[place]]))
        free = free[still_free]
    return founders
