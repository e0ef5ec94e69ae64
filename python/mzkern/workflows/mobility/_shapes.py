"""The solver for crowded windows, where the species outnumber the rank of the matrix.

It rests on two facts: all species have one peak shape, and most channels hold only one species.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.workflows.mobility import _search, _signal
from mzkern.workflows.mobility._calibration import Calibration, calibrate
from mzkern.workflows.mobility._mixture import (
    LEAST_SCATTER,
    Channels,
    Explanation,
    Sizes,
    Species,
    explain,
    relax,
    weigh_channels,
)
from mzkern.workflows.mobility._saturation import Saturation, saturate

# The search adds one species at a time, each time weighing all pairs of them.
MOST_SPECIES = 100

# Broad peaks are summed down to a sigma of 2 to 4 bins, which loses nothing.
_BINS_PER_SIGMA = 2.0
_FEWEST_BINS = 8
_PEDESTAL_CHANNELS = 50  # among so many, some bin holds no ion
# Signal to noise of a channel's peak: to get an intensity, and to help in finding the species.
_REPORTED, _VOTING = 3.7, 5.0
_VOTERS = 1000
# How far the ions of one species may differ in position, in sigmas. Fragments of different m/z
# take different times from the collision cell to the detector.
_SHIFT_SCATTERS = (LEAST_SCATTER, 0.03, 0.06, 0.12, 0.24)
# A detector that changes the width of strong peaks also moves them, by about this much of that.
_SHIFT_PER_BROADENING = 0.3
# Scores are good to about this much, so rivals are weighed as if they differed that much less.
_DOUBT = 2.0
_SKIRT_HEIGHT, _SKIRT_WIDTHS = 0.05, 10.0
_SAME_SPECTRUM = 0.99  # cosine
_OVERLAPPING = 3.0  # widths


@dataclass(frozen=True, eq=False)
class ShapeFit:
    """Species in order of position. ``spectra`` has a column for each of ``channels`` only.

    ``found`` is the count that the data supports, whichever count was asked for, and ``sigma`` the
    median of the species. ``calibration`` is for bins that are summed in groups of ``binning``;
    all else is in the window's own bins.
    """

    profiles: Doubles
    spectra: Doubles
    channels: Integers
    found: int
    sigma: float
    calibration: Calibration
    binning: int


def sum_bins(matrix: Doubles, binning: int) -> Doubles:
    """Turn bins x channels into channels x groups of bins; an incomplete last group is left out."""
    groups = len(matrix) // binning
    summed = matrix[: groups * binning].reshape(groups, binning, -1).sum(axis=1)
    return np.ascontiguousarray(summed.T)


def fit_shapes(
    matrix: Doubles, count: int | None, narrowest: float, threads: int
) -> ShapeFit | None:
    """Resolve a window of bins x channels; None if it has no peak of a sigma over ``narrowest``."""
    occupied = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
    if not occupied.size:
        return None
    # A pedestal under all channels is electronic: no ions, and so no counting noise.
    pedestal = max(matrix.min(), 0) if matrix.shape[1] >= _PEDESTAL_CHANNELS else 0
    matrix = matrix[:, occupied] - pedestal
    sigma = _signal.typical_sigma(matrix.T)
    binning = max(min(int(sigma / _BINS_PER_SIGMA), len(matrix) // _FEWEST_BINS), 1)
    traces = sum_bins(matrix, binning)
    calibration = calibrate(traces, sigma / binning)
    if calibration is None or calibration.sigma * binning < narrowest:
        return None
    clarity = _clarity(traces, calibration)
    order = np.argsort(-clarity, kind="stable")
    reported = order[: max(np.count_nonzero(clarity > _REPORTED), 1)]
    voters = order[: np.clip(np.count_nonzero(clarity > _VOTING), 1, _VOTERS)]

    voting, best = _find_species(traces[voters], calibration, threads)
    calibration = voting.calibration
    channels = weigh_channels(traces[reported], calibration, voting.shift_scatter, threads)
    bins = (np.arange(len(matrix)) - (binning - 1) / 2) / binning

    best = _search.drop_blends(voting, best)
    if sizes := Sizes.learn(best.members):
        voting = dataclasses.replace(voting, sizes=sizes)
        best = _search.regroup(voting, relax(voting, best.species))[0]
        best = _search.even_out(voting, best, keep_count=False)
    groups = _group_by_spectrum(best, calibration.width)
    groups = groups[_stand_out(groups, best, calibration)]
    found = len(groups)
    if count is not None and count != found:
        best = _search.force_count(voting, _search.hold_ballot(voting), best, count)
        best = _search.even_out(voting, best, keep_count=True) if sizes else best
        groups = np.eye(count)[np.argsort(best.species.positions, kind="stable")]
    # Species that all but coincide move apart slowly.
    rivals = _search.regroup(voting, relax(voting, best.species, steps=30, settled=0.02))
    species, amounts = rivals[0].species, _average_amounts(channels, rivals)
    totals = amounts.sum(axis=0) + 1e-9 * calibration.noise.gain
    profiles = (_recorded_profiles(channels, species, amounts, bins) * totals) @ groups.T
    profiles /= np.maximum(profiles[: traces.shape[1] * binning].sum(axis=0), 1e-300)
    sigma = float(np.median(species.widths)) * calibration.shape.sigma * binning
    return ShapeFit(
        profiles, groups @ amounts.T, occupied[reported], found, sigma, calibration, binning
    )


def _group_by_spectrum(fit: Explanation, width: float) -> Doubles:
    """Return components x species, 1 where a species is part of a component, in order of position.

    Peaks that overlap and have one spectrum are one component, whose profile has a shoulder or a
    tail that the others lack.
    """
    positions = fit.species.positions
    unit = fit.amounts / np.maximum(np.linalg.norm(fit.amounts, axis=0), 1e-300)
    alike = unit.T @ unit > _SAME_SPECTRUM
    alike &= np.abs(positions[:, None] - positions) < _OVERLAPPING * width
    groups: list[Doubles] = []
    for species in np.argsort(positions, kind="stable"):
        home = next((group for group in groups if group @ alike[species]), None)
        if home is None:
            groups.append(home := np.zeros(len(positions)))
        home[species] = 1
    return np.array(groups)


def _stand_out(groups: Doubles, fit: Explanation, calibration: Calibration) -> Booleans:
    """Mark the components that are more than the error in a strong neighbour's skirt."""
    sizes = groups @ fit.amounts.sum(axis=0)
    positions = groups @ fit.species.positions / groups.sum(axis=1)
    near = np.abs(positions[:, None] - positions) < _SKIRT_WIDTHS * calibration.width
    return np.asarray(
        sizes >= _SKIRT_HEIGHT * calibration.noise.relative * (near * sizes).max(axis=1)
    )


def _average_amounts(channels: Channels, rivals: list[Explanation]) -> Doubles:
    """Return channels x species. Where the data leaves open who shares with whom, hedge."""
    odds = np.exp([(rival.score - rivals[0].score) / _DOUBT for rival in rivals])
    amounts = [explain(channels, rival.species).amounts for rival in rivals]
    return np.asarray(np.average(amounts, axis=0, weights=odds))


def _recorded_profiles(
    channels: Channels, species: Species, amounts: Doubles, bins: Doubles
) -> Doubles:
    """Return bins x species: each one's peak as the detector records it over all its channels."""
    peaks = channels.calibration.shape.evaluate(bins, species.positions, species.widths)
    forms = saturate(peaks, channels.overdrives)[:, :, 0]
    forms /= np.maximum(forms.sum(axis=2, keepdims=True), 1e-12)
    by_level = np.equal.outer(np.arange(len(forms)), channels.levels) @ amounts + 1e-9
    return np.asarray(np.einsum("lkb,lk->bk", forms, by_level / by_level.sum(axis=0)))


def _clarity(traces: Doubles, calibration: Calibration) -> Doubles:
    """Return the signal to noise of each trace's tallest peak, over its baseline."""
    bins, noise = np.arange(traces.shape[1]), calibration.noise
    filters = np.exp(-0.5 * ((bins[:, None] - bins) / calibration.sigma) ** 2)
    filters -= filters.mean(axis=0)
    norms = np.linalg.norm(filters, axis=0)
    matched = np.maximum(traces @ (filters / norms), 0).max(axis=1)
    # The filter weighs bins that hold about a third of the peak's height.
    level = np.maximum(traces.mean(axis=1), matched / norms.max() / 3)
    variance = np.maximum(noise.gain * level, noise.floor) + 0.1 * noise.gain**2
    return np.asarray(matched / np.sqrt(variance))


def _find_species(
    traces: Doubles, calibration: Calibration, threads: int
) -> tuple[Channels, Explanation]:
    """Search with as little shift scatter as may be, then allow more while that explains more."""
    if calibration.saturation.broadening:
        calibration = _confirm_saturation(traces, calibration, threads)
    distortion = calibration.width_scatter + calibration.saturation.broadening
    scatter = max(LEAST_SCATTER, _SHIFT_PER_BROADENING * distortion)
    channels = weigh_channels(traces, calibration, scatter, threads)
    best = _search.search(
        channels, _search.hold_ballot(channels), min(traces.shape[1], MOST_SPECIES)
    )
    for wider in (value for value in _SHIFT_SCATTERS if value > 1.5 * scatter):
        looser = weigh_channels(traces, calibration, wider, threads)
        trial = _search.prune(looser, relax(looser, best.species))
        if trial.score + looser.log_scale <= best.score + channels.log_scale:
            break
        channels, best = looser, trial
    return channels, best


def _confirm_saturation(traces: Doubles, calibration: Calibration, threads: int) -> Calibration:
    """Tall peaks are also wide where isomers share their strong fragments: let the fit decide."""

    def first_score(trial: Calibration) -> float:
        channels = weigh_channels(traces, trial, LEAST_SCATTER, threads)
        species = _search.elect(_search.hold_ballot(channels), min(traces.shape[1], MOST_SPECIES))
        return relax(channels, species, steps=4).score + channels.log_scale

    linear = dataclasses.replace(calibration, saturation=Saturation())
    return max(linear, calibration, key=first_score)
