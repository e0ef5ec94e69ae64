"""The solver for crowded windows, where the species outnumber the rank of the matrix.

It rests on two facts: all species have one peak shape, and most channels hold only one species.
"""

from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.signals.noise import typical_sigma
from mzkern.workflows.mobility import _components, _search, _sharing
from mzkern.workflows.mobility._calibration import Calibration, calibrate
from mzkern.workflows.mobility._channels import LEAST_SCATTER, Channels, weigh_channels
from mzkern.workflows.mobility._distortion import Distortion
from mzkern.workflows.mobility._mixture import (
    SPECIES_COST,
    Explanation,
    as_unit_peaks,
    explain,
    relax,
)
from mzkern.workflows.mobility._peak_shape import PeakShape

# The search adds one species at a time, each time weighing all pairs of them.
MOST_SPECIES = 100

# Broad peaks are summed down to a sigma of 2 to 4 bins, which loses nothing.
_BINS_PER_SIGMA = 2.0
_FEWEST_BINS = 8
_PEDESTAL_CHANNELS = 50  # among so many, some bin holds no ion
# Signal to noise of a channel's peak: to get an intensity, and to help in finding the species.
_REPORTED, _VOTING = 3.7, 5.0
_VOTERS = 1000
# How far the ions of one species may differ in position, in sigmas, for causes that are not known.
_SCATTERS = (LEAST_SCATTER, 0.03, 0.06, 0.12, 0.24)
# A detector that changes the width of strong peaks also moves them, by about this much of that.
_SHIFT_PER_BROADENING = 0.3
# More scatter may lose some evidence before it pays, by saving a species or two.
_HOPELESS = 2 * SPECIES_COST


@dataclass(frozen=True, eq=False)
class ShapeFit:
    """Species in order of position. ``spectra`` has a column for each of ``channels`` only.

    ``found`` is the count that the data supports, whichever count was asked for, and ``sigma`` the
    median of the species. ``calibration`` is for bins that are summed in groups of ``binning``;
    all else is in the window's own bins, and with ``distortion`` undone.
    """

    profiles: Doubles
    spectra: Doubles
    channels: Integers
    found: int
    sigma: float
    calibration: Calibration
    binning: int
    shape: PeakShape
    distortion: Distortion
    pedestal: float
    scatter: float
    confidences: Doubles
    position_errors: Doubles


def sum_bins(matrix: Doubles, binning: int) -> Doubles:
    """Turn bins x channels into channels x groups of bins; an incomplete last group is left out."""
    groups = len(matrix) // binning
    summed = matrix[: groups * binning].reshape(groups, binning, -1).sum(axis=1)
    return np.ascontiguousarray(summed.T)


def fit_shapes(
    matrix: Doubles, mz: Doubles, count: int | None, narrowest: float, threads: int
) -> ShapeFit | None:
    """Resolve a window of bins x channels; None if it has no peak of a sigma over ``narrowest``."""
    occupied = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
    if not occupied.size:
        return None
    # A pedestal under all channels is electronic: no ions, and so no counting noise.
    pedestal = max(matrix.min(), 0) if matrix.shape[1] >= _PEDESTAL_CHANNELS else 0
    matrix, mz = matrix[:, occupied] - pedestal, mz[occupied]
    sigma = typical_sigma(matrix)
    binning = max(min(int(sigma / _BINS_PER_SIGMA), len(matrix) // _FEWEST_BINS), 1)
    traces = sum_bins(matrix, binning)
    calibration = calibrate(traces, mz, sigma / binning)
    if calibration is None or calibration.sigma * binning < narrowest:
        return None
    clarity = _clarity(traces, calibration)
    order = np.argsort(-clarity, kind="stable")
    reported = order[: max(np.count_nonzero(clarity > _REPORTED), 1)]
    voters = order[: np.clip(np.count_nonzero(clarity > _VOTING), 1, _VOTERS)]

    traces = calibration.distortion.undo(traces[reported], mz[reported])

    voting, best = _find_species(traces[: len(voters)], calibration, threads)
    best = _search.drop_blends(voting, best)
    groups = _components.group_by_spectrum(best, mz[voters])
    groups = groups[_components.stand_out(groups, best, calibration)]
    found = len(groups)
    if count is not None and count != found:
        best = _search.force_count(voting, _search.hold_ballot(voting), best, count)
        groups = np.eye(count)[np.argsort(best.species.positions, kind="stable")]
    # Species that all but coincide move apart slowly.
    best = relax(voting, best.species, steps=30, settled=0.02, frees_shape=True)
    rivals = _sharing.regroup(voting, _search.prefer_gaussian(voting, best))
    species = rivals[0].species
    rivals += _sharing.hedges(voting, rivals[0])
    amounts = _average_amounts(weigh_channels(traces, calibration, voting.scatter, threads), rivals)

    bins = (np.arange(len(matrix)) - (binning - 1) / 2) / binning
    peaks = as_unit_peaks(species.shape.evaluate(bins, species.positions, species.widths))[:, 0]
    profiles = (peaks.T * (amounts.sum(axis=0) + 1e-9 * calibration.noise.gain)) @ groups.T
    profiles /= np.maximum(profiles[: traces.shape[1] * binning].sum(axis=0), 1e-300)
    return ShapeFit(
        profiles=profiles,
        spectra=groups @ amounts.T,
        channels=occupied[reported],
        found=found,
        sigma=float(np.median(species.widths)) * species.shape.sigma * binning,
        calibration=calibration,
        binning=binning,
        shape=species.shape,
        distortion=calibration.distortion.before_summing(binning),
        pedestal=pedestal,
        scatter=voting.scatter,
        confidences=_components.confidences(voting, species, groups),
        position_errors=binning * (groups * _components.position_errors(rivals)).max(axis=1),
    )


def _average_amounts(channels: Channels, rivals: list[Explanation]) -> Doubles:
    """Return channels x species. Where the data leaves open who shares with whom, hedge."""
    best = max(rival.score for rival in rivals)
    rivals = [
        rival
        for rival in rivals
        if rival is rivals[0]
        or (_sharing.lie_alike(rival, rivals[0]) and rival.score > best - _components.BEYOND_DOUBT)
    ]
    amounts = [explain(channels, rival.species).amounts for rival in rivals]
    return np.asarray(np.average(amounts, axis=0, weights=_components.odds(rivals)))


def _clarity(traces: Doubles, calibration: Calibration) -> Doubles:
    """Return the signal to noise of each trace's tallest peak, over its baseline."""
    bins, noise = np.arange(traces.shape[1]), calibration.noise
    filters = np.exp(-0.5 * ((bins[:, None] - bins) / calibration.sigma) ** 2)
    filters -= filters.mean(axis=0)
    norms = np.linalg.norm(filters, axis=0)
    matched = np.maximum(traces @ (filters / norms), 0).max(axis=1)
    # The filter weighs bins that hold about a third of the peak's height.
    level = np.maximum(traces.mean(axis=1), matched / norms.max() / 3)
    variance = np.maximum(noise.gain * level, noise.floor**2) + 0.1 * noise.gain**2
    return np.asarray(matched / np.sqrt(variance))


def _find_species(
    traces: Doubles, calibration: Calibration, threads: int
) -> tuple[Channels, Explanation]:
    """Search with as little shift scatter as may be, then allow more while that explains more."""
    scatter = max(LEAST_SCATTER, _SHIFT_PER_BROADENING * calibration.width_scatter)
    channels = weigh_channels(traces, calibration, scatter, threads)
    best = _search.search(
        channels, _search.hold_ballot(channels), min(traces.shape[1], MOST_SPECIES)
    )
    trial = best
    for wider in (value for value in _SCATTERS if value > 1.5 * scatter):
        looser = weigh_channels(traces, calibration, wider, threads)
        trial = _search.prune(looser, relax(looser, trial.species))
        gain = trial.score + looser.log_scale - best.score - channels.log_scale
        if gain > 0:
            channels, best = looser, trial
        elif gain < -_HOPELESS:
            break
    return channels, best
