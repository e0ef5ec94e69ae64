"""From the peaks that fit to the components that are reported, and how sure each one is."""

import numpy as np

from mzkern._typing import Booleans, Doubles
from mzkern.workflows.mobility._calibration import Calibration
from mzkern.workflows.mobility._channels import Channels, weigh_channels
from mzkern.workflows.mobility._mass_peaks import envelope_of_each, pooled
from mzkern.workflows.mobility._mixture import RECOVERED, Explanation, Species, relax

# Scores are good to about this much, so rivals are weighed as if they differed that much less.
DOUBT = 2.0
OVERLAPPING = 3.0  # sigmas
_SKIRT_HEIGHT, _SKIRT_WIDTHS = 0.05, 10.0
_SAME_SPECTRUM = 0.99  # cosine
# A split is only as sure as it stays if the ions of one species may scatter by this many sigmas.
_SCEPTICAL_SCATTER = 0.03
BEYOND_DOUBT = 7 * DOUBT  # a confidence of 0.999


def have_one_spectrum(spectra: Doubles, mz: Doubles) -> Booleans:
    """Compare all pairs of rows. Isotopologues count as one ion: only detectors part them."""
    spectra = pooled(spectra, envelope_of_each(mz, spectra.sum(axis=0)))
    unit = spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)
    return np.asarray(unit @ unit.T > _SAME_SPECTRUM)


def group_by_spectrum(fit: Explanation, mz: Doubles) -> Doubles:
    """Return components x species, 1 where a species is part of a component, in order of position.

    Peaks that overlap and have one spectrum are one component, whose profile has a shoulder or a
    tail that the others lack.
    """
    positions = fit.species.positions
    sigma = np.median(fit.species.widths) * fit.species.shape.sigma
    alike = have_one_spectrum(fit.amounts.T, mz)
    alike &= np.abs(positions[:, None] - positions) < OVERLAPPING * sigma
    groups: list[Doubles] = []
    for species in np.argsort(positions, kind="stable"):
        home = next((group for group in groups if group @ alike[species]), None)
        if home is None:
            groups.append(home := np.zeros(len(positions)))
        home[species] = 1
    return np.array(groups)


def stand_out(groups: Doubles, fit: Explanation, calibration: Calibration) -> Booleans:
    """Mark the components that are more than the error in a strong neighbour's skirt."""
    sizes = groups @ fit.amounts.sum(axis=0)
    positions = groups @ fit.species.positions / groups.sum(axis=1)
    near = np.abs(positions[:, None] - positions) < _SKIRT_WIDTHS * calibration.width
    return np.asarray(
        sizes >= _SKIRT_HEIGHT * calibration.noise.relative * (near * sizes).max(axis=1)
    )


def position_errors(rivals: list[Explanation]) -> Doubles:
    """Return each species' standard error in bins: that of the best fit, and how rivals differ."""
    species, own = rivals[0].species, 2 * len(rivals[0].species)
    vague = np.diag(np.stack([species.widths**-2, np.ones(len(species))], axis=1).ravel())
    variances = np.diag(np.linalg.inv(rivals[0].curvature[:own, :own] + vague))[::2]
    moves = np.array([rival.species.positions - species.positions for rival in rivals])
    return np.asarray(np.sqrt(variances + np.average(moves**2, axis=0, weights=odds(rivals))))


def odds(rivals: list[Explanation]) -> Doubles:
    scores = np.array([rival.score for rival in rivals])
    return np.asarray(np.exp((scores - scores.max()) / DOUBT))


def confidences(channels: Channels, species: Species, groups: Doubles) -> Doubles:
    """Return the probability of each component, against the best fit of all others without it."""
    if len(groups) == 1:
        return np.ones(1)
    if channels.scatter < _SCEPTICAL_SCATTER:
        channels = weigh_channels(
            channels.traces, channels.calibration, _SCEPTICAL_SCATTER, channels.threads
        )
    whole = relax(channels, species)
    losses = np.full(len(groups), np.inf)
    is_needed = (whole.loss_per_channel - RECOVERED) * whole.members > BEYOND_DOUBT
    for component in np.flatnonzero(groups @ is_needed == 0):
        rest = whole.species
        for member in np.flatnonzero(groups[component])[::-1].tolist():
            rest = rest.without(member)
        without = relax(channels, rest, rival=whole.score - BEYOND_DOUBT)
        losses[component] = whole.score - without.score
    return np.asarray(0.5 + 0.5 * np.tanh(losses / (2 * DOUBT)))
