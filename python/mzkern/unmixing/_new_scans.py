"""Profiles of new scans, for the spectra of an NMF. Each scan is fitted on its own."""

import numpy as np

from mzkern._core.unmixing import Entries
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, Rule, inner_products
from mzkern.unmixing._missing import observed_totals, refit_observed
from mzkern.unmixing._survey import reciprocal

# A fixed count keeps a scan's result from depending on which scans are fitted beside it.
_POISSON_ITERATIONS = 200


def least_squares_profiles(block: Block, spectra: Doubles) -> Doubles:
    """Fit the values that are not missing; a scan that has them all is solved exactly."""
    gram, cross = inner_products(spectra, spectra, block.threads), block.project(spectra)
    has_gap = np.isnan(cross).any(axis=0)
    cross[:, has_gap] = 0
    profiles = Rule().solve(gram, cross, threads=block.threads)
    if has_gap.any():
        gappy = Block(block.matrix[np.flatnonzero(has_gap)], threads=block.threads)
        profiles[:, has_gap] = refit_observed(gappy, spectra, None, 0)
    return profiles


def poisson_profiles(block: Block, spectra: Doubles) -> Doubles:
    """Share each scan's counts among the spectra by expectation-maximisation."""
    profiles = np.ones((len(spectra), block.rows))
    scale = reciprocal(observed_totals(spectra, block.project))
    for _ in range(_POISSON_ITERATIONS):
        profiles *= scale * block.poisson_ratios(profiles, spectra, Entries.observed)[0]
    return profiles
