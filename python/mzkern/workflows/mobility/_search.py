"""Finds the species of a window: channels vote for peaks, then species are dropped and added."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mzkern._core.mobility import MISFIT_SCALE, TAIL_POWER
from mzkern._typing import Doubles
from mzkern.workflows.mobility._channels import Channels
from mzkern.workflows.mobility._mixture import (
    PATIENCE,
    RECOVERED,
    ROUNDS,
    SPECIES_COST,
    WORTHWHILE,
    Explanation,
    Species,
    as_unit_peaks,
    relax,
)
from mzkern.workflows.mobility._peak_shape import PeakShape

_CANDIDATES = 500
# One channel gives a peak at most this much evidence in the first vote, so that a start needs
# three channels that agree. Chance overlaps then found no species of their own.
_LARGEST_VOTE = 5.0
# Where the twin of a split starts, in widths and in log width.
_SPLITS = ((0.07, 0.0), (-0.07, 0.0), (0.03, 0.02), (-0.03, 0.02), (0.03, -0.02), (-0.03, -0.02))
_SHAPE_COST = 6.0  # of evidence: about four of its coefficients are fitted, each to a fifth
_LONE = 2.0  # widths to the next species
_BLEND_MISFIT = 12.0  # chi-square, with the width as its one degree of freedom


@dataclass(frozen=True, eq=False)
class Ballot:
    """Candidate peaks, and channels x candidates: the log likelihood of each alone."""

    shape: PeakShape
    positions: Doubles
    widths: Doubles
    log_totals: Doubles
    likelihood: Doubles


def hold_ballot(channels: Channels) -> Ballot:
    """Put up the own best peak of each of the first channels, which are the strongest."""
    calibration, traces = channels.calibration, channels.traces[:_CANDIDATES]
    peaks, shape = calibration.fit(traces)[0], calibration.shape
    terms = shape.evaluate(np.arange(float(traces.shape[1])), peaks.positions, peaks.widths)
    likelihood = -TAIL_POWER * np.log1p(
        channels.misfit_alone(as_unit_peaks(terms)[:, 0]) / MISFIT_SCALE
    )
    return Ballot(shape, peaks.positions, peaks.widths, channels.log_totals, likelihood)


def elect(ballot: Ballot, most: int) -> Species:
    """Choose peaks greedily, each for the votes that the earlier ones did not get."""
    votes = ballot.likelihood - ballot.likelihood.max(axis=1, keepdims=True)
    votes = np.maximum(votes + _LARGEST_VOTE, 0)
    held, gains = np.zeros(len(votes)), votes.sum(axis=0)
    chosen: list[int] = []
    while len(chosen) < most and (not chosen or gains.max() > SPECIES_COST):
        chosen.append(int(gains.argmax()))
        won = votes[:, chosen[-1]] > held
        gains -= np.maximum(votes[won] - held[won, None], 0).sum(axis=0)
        held[won] = votes[won, chosen[-1]]
        gains += np.maximum(votes[won] - held[won, None], 0).sum(axis=0)
    choices = ballot.likelihood[:, chosen].argmax(axis=1)
    support = np.bincount(choices, minlength=len(chosen)).astype(float)
    totals = np.bincount(choices, ballot.log_totals, len(chosen)) + ballot.log_totals[chosen]
    peaks = ballot.positions[chosen], ballot.widths[chosen]
    return Species(ballot.shape, *peaks, totals / (support + 1), np.diag(support))


def _additions(ballot: Ballot, current: Explanation, count: int) -> list[Species]:
    """Return the most promising candidates, each wanted by other channels."""
    channels = len(current.evidence)
    share = 0.25 / (len(current.species) + 1)
    advantage = ballot.likelihood - current.evidence[:, None] + np.log(share)
    rows, columns = np.nonzero(advantage > -4)  # the rest adds under 0.02 each
    gains = np.logaddexp(0, advantage[rows, columns])
    proposals = []
    for _ in range(count):
        totals = np.bincount(columns, gains, minlength=len(ballot.positions))
        best = int(totals.argmax())
        voters = advantage[:, best] > -1
        support = min(max(float(voters.sum()), 1.0), share * channels + 1)
        strength = (ballot.log_totals[voters].sum() + ballot.log_totals[best]) / (voters.sum() + 1)
        peak = ballot.positions[best], ballot.widths[best]
        proposals.append(current.species.plus(*peak, strength, support))
        gains[voters[rows] | (columns == best)] = 0
    return proposals


def _splits(species: Species, index: int) -> list[Species]:
    """Return ``species`` with a twin beside one of them, in several places.

    The twin takes over the shared channels. An isomer has few channels of its own, so it is the
    one that hides beside another species, and not the other way round.
    """
    position, width = species.positions[index], species.widths[index]
    alone = species.sets[index, index]
    shared = species.sets[index] * (np.arange(len(species)) != index)
    own = max((alone - shared.sum()) / 2, alone / 4)
    proposals = []
    for apart, wider in _SPLITS:
        split = species.plus(
            position + apart * width, width * (1 + wider), species.strengths[index], own
        )
        split.sets[index] = split.sets[:, index] = 0
        split.sets[index, index] = alone - own
        split.sets[-1, :-1] = split.sets[:-1, -1] = shared
        proposals.append(split)
    return proposals


def _removals(current: Explanation) -> list[Species]:
    """Return the species less one, for each whose channels might do without it."""
    loss = current.loss_per_channel
    order = np.argsort(loss, kind="stable")
    return [current.species.without(k) for k in order if loss[k] < RECOVERED and len(order) > 1]


def prefer_gaussian(channels: Channels, current: Explanation) -> Explanation:
    """Give up the learned shape unless it pays: its tail could be an isomer in every channel."""
    species = current.species
    gaussian = dataclasses.replace(
        species,
        shape=PeakShape(),
        keeps_shape=True,
        positions=species.positions + species.shape.apex * species.widths,
        widths=species.widths * species.shape.sigma,
    )
    enough = current.score - _SHAPE_COST
    trial = relax(channels, gaussian, steps=30, settled=0.02, rival=enough)
    return trial if trial.score > enough else current


def _first_better(
    channels: Channels, current: Explanation, trials: list[Species]
) -> Explanation | None:
    for species in trials:
        trial = relax(channels, species, rival=current.score)
        if trial.score > current.score + WORTHWHILE:
            return trial
    return None


def prune(channels: Channels, current: Explanation) -> Explanation:
    """Drop species for as long as that raises the score."""
    while better := _first_better(channels, current, _removals(current)[: 2 * PATIENCE]):
        current = better
    return current


def _grow(channels: Channels, ballot: Ballot, current: Explanation, most: int) -> Explanation:
    while len(current.species) < most:
        trials = _additions(ballot, current, PATIENCE)
        if not (better := _first_better(channels, current, trials)):
            break
        current = better
    return current


def search(channels: Channels, ballot: Ballot, most: int) -> Explanation:
    """Return the species of highest score that dropping and adding one at a time leads to."""
    current = prune(channels, relax(channels, elect(ballot, most), frees_shape=True))
    for _ in range(ROUNDS):
        grown = _grow(channels, ballot, current, most)
        current = grown if grown is current else prune(channels, grown)
        if current is grown:
            break
    return current


def force_count(
    channels: Channels, ballot: Ballot, current: Explanation, count: int
) -> Explanation:
    """Add or drop the species that cost least, until there are ``count``."""
    while len(current.species) != count:
        if len(current.species) < count:
            trials = _additions(ballot, current, PATIENCE)
            trials += _splits(current.species, int(current.members.argmax()))
        else:
            cheapest = np.argsort(current.need, kind="stable")[:PATIENCE]
            trials = [current.species.without(k) for k in cheapest]
        current = max((relax(channels, trial) for trial in trials), key=lambda fit: fit.score)
    return current


def drop_blends(channels: Channels, current: Explanation) -> Explanation:
    """Drop the middle one of three lone species if it is, within its noise, a blend of the others.

    Fragments that two isomers give in the same proportion all have one trace, and so look like a
    species. In a crowd the test would mislead: there such a blend arises by chance.
    """
    order = np.argsort(current.species.positions, kind="stable")
    gaps = np.diff(current.species.positions[order]) > _LONE * channels.calibration.width
    sets, kept = current.sets.copy(), np.ones(len(order), dtype=bool)
    for group in np.split(order, np.flatnonzero(gaps) + 1):
        if len(group) == 3 and _is_blend(channels, current, *group):
            first, middle, last = group
            sets[first, last] = sets[last, first] = sets[first, last] + sets[middle].sum()
            kept[middle] = False
    if kept.all():
        return current
    return relax(channels, dataclasses.replace(current.species, sets=sets).take(kept))


def _is_blend(channels: Channels, current: Explanation, first: int, middle: int, last: int) -> bool:
    profiles = current.profiles
    weights = 1 / (profiles[middle] + 0.01 * profiles[middle].max())
    span, offset = profiles[last] - profiles[first], profiles[middle] - profiles[first]
    share = (weights * span) @ offset / ((weights * span) @ span)
    # The ions that would fix each position as well as its channels do.
    ions = np.diag(current.curvature)[: 2 * len(profiles) : 2] * channels.calibration.sigma**2 + 1
    variance = 1 / ions[middle] + (1 - share) ** 2 / ions[first] + share**2 / ions[last]
    return bool(weights @ (offset - share * span) ** 2 < _BLEND_MISFIT * variance)
