"""The solver for crowded windows, where the species outnumber the rank of the matrix.

It rests on two facts: all species have one peak shape, and most channels hold only one species.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.workflows.mobility import _search, _signal
from mzkern.workflows.mobility._calibration import Calibration, calibrate
from mzkern.workflows.mobility._mixture import (
    LEAST_SCATTER,
    Channels,
    Explanation,
    Species,
    explain,
    relax,
    weigh_channels,
)
from mzkern.workflows.mobility._saturation import Saturation, saturate

# Broad peaks are summed down to a sigma of 2 to 4 bins, which loses nothing.
_BINS_PER_SIGMA = 2.0
_FEWEST_BINS = 8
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


@dataclass(frozen=True, eq=False)
class ShapeFit:
    """Species in order of position. ``spectra`` has a column for each of ``channels`` only.

    ``found`` is the count that the data supports, whichever count was asked for. ``calibration``
    is for bins that are summed in groups of ``binning``; all else is in the window's own bins.
    """

    profiles: Doubles
    spectra: Doubles
    channels: Integers
    found: int
    calibration: Calibration
    binning: int
    shift_scatter: float

    @property
    def sigma(self) -> float:
        return self.calibration.sigma * self.binning


def sum_bins(matrix: Doubles, binning: int) -> Doubles:
    """Turn bins x channels into channels x groups of bins; an incomplete last group is left out."""
    groups = len(matrix) // binning
    summed = matrix[: groups * binning].reshape(groups, binning, -1).sum(axis=1)
    return np.ascontiguousarray(summed.T)


def fit_shapes(matrix: Doubles, count: int | None, threads: int) -> ShapeFit | None:
    """Resolve a window of bins x channels; None if it holds no peak."""
    occupied = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
    if not occupied.size:
        return None
    matrix = matrix[:, occupied]
    sigma = _signal.typical_sigma(matrix.T)
    binning = max(min(int(sigma / _BINS_PER_SIGMA), len(matrix) // _FEWEST_BINS), 1)
    traces = sum_bins(matrix, binning)
    if (calibration := calibrate(traces, sigma / binning)) is None:
        return None
    clarity = _clarity(traces, calibration)
    order = np.argsort(-clarity, kind="stable")
    reported = order[: max(np.count_nonzero(clarity > _REPORTED), 1)]
    voters = order[: np.clip(np.count_nonzero(clarity > _VOTING), 1, _VOTERS)]

    channels, best, scatter = _find_species(traces[voters], calibration, threads)
    calibration = channels.calibration
    best = _search.drop_blends(channels, best)
    found = len(best.species)
    if count is not None and count != found:
        best = _search.force_count(channels, _search.hold_ballot(channels), best, count)
    rivals = _search.regroup(channels, best)

    channels = weigh_channels(traces[reported], calibration, scatter, threads)
    amounts = _average_amounts(channels, rivals)
    bins = (np.arange(len(matrix)) - (binning - 1) / 2) / binning
    profiles = _recorded_profiles(channels, rivals[0].species, amounts, bins)
    profiles /= np.maximum(profiles[: traces.shape[1] * binning].sum(axis=0), 1e-12)
    order = np.argsort(rivals[0].species.positions, kind="stable")
    return ShapeFit(
        profiles[:, order], amounts.T[order], occupied[reported], found, calibration, binning, scatter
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
) -> tuple[Channels, Explanation, float]:
    """Search with as little shift scatter as may be, then allow more while that explains more."""
    if calibration.saturation.broadening:
        calibration = _confirm_saturation(traces, calibration, threads)
    distortion = calibration.width_scatter + calibration.saturation.broadening
    scatter = max(LEAST_SCATTER, _SHIFT_PER_BROADENING * distortion)
    channels = weigh_channels(traces, calibration, scatter, threads)
    best = _search.search(channels, _search.hold_ballot(channels), traces.shape[1])
    for wider in (value for value in _SHIFT_SCATTERS if value > 1.5 * scatter):
        looser = weigh_channels(traces, calibration, wider, threads)
        trial = _search.prune(looser, relax(looser, best.species))
        if trial.score + looser.log_scale <= best.score + channels.log_scale:
            break
        channels, best, scatter = looser, trial, wider
    return channels, best, scatter


def _confirm_saturation(traces: Doubles, calibration: Calibration, threads: int) -> Calibration:
    """Tall peaks are also wide where isomers share their strong fragments: let the fit decide."""

    def first_score(trial: Calibration) -> float:
        channels = weigh_channels(traces, trial, LEAST_SCATTER, threads)
        species = _search.elect(_search.hold_ballot(channels), traces.shape[1])
        return relax(channels, species, steps=4).score + channels.log_scale

    linear = dataclasses.replace(calibration, saturation=Saturation())
    return max(linear, calibration, key=first_score)
