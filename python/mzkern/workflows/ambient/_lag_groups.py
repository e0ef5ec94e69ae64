"""The paper's grouping: ions with one lag against the reference, split by symmetry index."""

import numpy as np

from mzkern._typing import Doubles, Floats, Integers

# Ashman's D. Two clusters are apart beyond 2, but halving a single flat one already gives 3.5.
_APART = 5.0
_FEWEST_IN_PART = 3
# A spread below this is not believed: a few indices can agree that well by chance.
_LEAST_SPREAD = 0.01


def group_by_lag(lag: Floats, strength: Doubles, tolerance: float) -> Integers:
    """Return a group number an ion. Strongest first, each takes the free ions near its lag."""
    groups = np.full(len(lag), -1, dtype=np.intp)
    founders: list[int] = []
    for ion in np.argsort(-strength, kind="stable"):
        if groups[ion] < 0:
            groups[(groups < 0) & (np.abs(lag - lag[ion]) <= tolerance)] = len(founders)
            founders.append(int(ion))
    return groups


def split_by_symmetry(
    groups: Integers, symmetry_index: Floats, threshold: float | None
) -> tuple[Integers, Doubles]:
    """Split each group at ``threshold``, or where its indices fall into two clusters.

    Return the new groups, and for each ion the threshold that split its group, or NaN.
    """
    split = 2 * groups
    thresholds = np.full(len(groups), np.nan)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        indices = symmetry_index[members]
        cut = find_symmetry_threshold(indices) if threshold is None else threshold
        if cut is not None and indices.min() < cut <= indices.max():
            split[members[indices >= cut]] += 1
            thresholds[members] = cut
    return split, thresholds


def find_symmetry_threshold(indices: Floats) -> float | None:
    """Fit two Gaussians, as the paper proposes, and return the point equally far from both.

    Distances count in standard deviations. Return None if the indices form one cluster.
    """
    ordered = np.sort(indices.astype(np.float64))
    sizes = np.arange(_FEWEST_IN_PART, len(ordered) - _FEWEST_IN_PART + 1)
    if not sizes.size:
        return None
    # Otsu's rule: the cut with the most variance between the parts.
    sums = np.cumsum(ordered - ordered.mean())[sizes - 1]
    size = sizes[np.argmax(sums**2 / (sizes * (len(ordered) - sizes)))]
    low, high = ordered[:size], ordered[size:]
    low_spread, high_spread = (max(part.std(ddof=1), _LEAST_SPREAD) for part in (low, high))
    distance = high.mean() - low.mean()
    if distance < _APART * np.sqrt((low_spread**2 + high_spread**2) / 2):
        return None
    return float(low.mean() + distance * low_spread / (low_spread + high_spread))
