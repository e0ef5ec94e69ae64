"""The start of MCR-ALS: the purest columns, ordered and scaled to suit the constraints."""

import numpy as np

from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, Rule
from mzkern.unmixing._constraints import ProfileConstraints
from mzkern.unmixing._row_blocks import PerRow, RowBlocks, Sums
from mzkern.unmixing._simplisma import DEFAULT_OFFSET, pure_columns, take_columns
from mzkern.unmixing._survey import Survey, reciprocal


def starting_profiles(
    blocks: RowBlocks,
    found: Survey,
    count: int,
    constraints: ProfileConstraints,
    fixed_spectra: Doubles | None,
) -> PerRow:
    """Return a handle to the profiles from which the first spectra are fitted."""
    handle, _ = blocks.run(take_columns, [], pure_columns(blocks, found, count, DEFAULT_OFFSET))
    if constraints.fixed is None and fixed_spectra is None and not constraints.rule.closure:
        return handle

    profiles = blocks.gather(handle)
    if constraints.rule.closure:
        profiles = _scaled_to_close(profiles, constraints.rule.closure)
    if constraints.fixed is None and fixed_spectra is None:
        return blocks.scatter(profiles)

    from scipy.optimize import linear_sum_assignment

    # Row j of these tables is for component j, and column i for starting profile i.
    misfit, scale = np.zeros((count, count)), np.ones((count, count))
    if fixed_spectra is not None:
        _, (gram, cross) = blocks.run(sum_products, [blocks.scatter(profiles), None])
        misfit, gain = _compare(fixed_spectra, Rule().solve(gram, cross, threads=blocks.threads))
        scale = np.where(gain > 0, reciprocal(gain), scale)
    if constraints.fixed is not None:
        own_misfit, gain = _compare(constraints.fixed, profiles)
        misfit, scale = misfit + own_misfit, np.where(gain > 0, gain, scale)
    components, order = linear_sum_assignment(misfit)
    profiles = profiles[order] * scale[components, order][:, None]
    if constraints.fixed is not None:
        profiles = np.where(np.isnan(constraints.fixed), profiles, constraints.fixed)
    return blocks.scatter(profiles)


def sum_products(block: Block, profiles: Doubles, weights: Doubles | None) -> tuple[None, Sums]:
    """A step that returns the normal equations of the spectra."""
    return None, block.sums(profiles, weights)


def _scaled_to_close(profiles: Doubles, total: float) -> Doubles:
    """Scale each profile so that the sum of all comes near ``total`` in every scan."""
    sums = total * profiles.sum(axis=1, keepdims=True)
    best = Rule().solve(profiles @ profiles.T, sums, threads=1)
    even_share = total / len(profiles) * reciprocal(profiles.max(axis=1, keepdims=True))
    return profiles * np.where(best > 0, best, even_share)


def _compare(known: Doubles, candidates: Doubles) -> tuple[Doubles, Doubles]:
    """Return each candidate's misfit (0 to 1) to each row's known values, and its best gain.

    Where all known values are zero, the misfit is the share of the candidate that lies on them.
    """
    is_known = ~np.isnan(known)
    values = np.where(is_known, known, 0.0)
    overlap = np.maximum(values @ candidates.T, 0)
    candidate_squares = is_known @ (candidates**2).T
    known_squares = (values**2).sum(axis=1, keepdims=True)
    gain = overlap * reciprocal(candidate_squares)
    unexplained = 1 - gain * overlap * reciprocal(known_squares)
    misplaced = candidate_squares * reciprocal((candidates**2).sum(axis=1))
    return np.where(known_squares > 0, unexplained, misplaced), gain
