"""Finds the species of a window: channels vote for peaks, then species are dropped and added."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from mzkern._core.mobility import MISFIT_SCALE, TAIL_POWER
from mzkern._typing import Doubles
from mzkern.workflows.mobility._channels import Channels
from mzkern.workflows.mobility._mixture import (
    FEW_SPECIES,
    LIKENESSES,
    RECOVERED,
    SPECIES_COST,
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
# A kind of move is given up after this many failures in a row.
_PATIENCE = 3
_ROUNDS = 4
# Where the twin of a split starts, in widths and in log width.
_SPLITS = ((0.07, 0.0), (-0.07, 0.0), (0.03, 0.02), (-0.03, 0.02), (0.03, -0.02), (-0.03, -0.02))
# A species this many times weaker than a neighbour may hide in that one's channels.
# Among few species, any may.
_MINOR = 4.0
_NEIGHBOURS = 2.0  # widths
_NEARLY_ALL = 0.95
_HEDGED_SHARES, _HEDGE_STEPS = (0.3, 0.5, 0.7, 0.9), 4
_PLAUSIBLE = 6.0  # of evidence below the best
_SAME_PLACE = 0.15  # widths
_SHAPE_COST = 6.0  # of evidence: about four of its coefficients are fitted, each to a fifth
_SLIGHT = 0.1  # of evidence
_WORTHWHILE = 0.5  # of evidence; less may come from the further steps alone
# Chance does not put this many channels into one pair of species.
_COMMON_PAIR = 2.5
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


def _unequal_pairs(species: Species, width: float) -> list[tuple[int, int]]:
    """Return neighbours of which the second may hide in the channels of the first."""
    least = np.log(_MINOR) if len(species) > FEW_SPECIES else 0
    return [
        (major, minor)
        for major, minor in itertools.combinations(np.argsort(-species.strengths).tolist(), 2)
        if species.strengths[major] - species.strengths[minor] >= least
        and abs(species.positions[major] - species.positions[minor]) < _NEIGHBOURS * width
    ][:_PATIENCE]


def _sharing(fit: Explanation, major: int, minor: int, share: float) -> Species:
    """Return the species with this share of the major one's channels holding the minor one too."""
    sets, channels = fit.sets.copy(), fit.sets[major, major] + fit.sets[major, minor]
    sets[major, major] = (1 - share) * channels
    sets[major, minor] = sets[minor, major] = share * channels
    return dataclasses.replace(fit.species, sets=sets)


def _unmixings(fit: Explanation, width: float) -> list[Species]:
    """Return the species with a minor one in most channels of a neighbour, and farther from it.

    A little of a minor isomer only moves a channel a little, and the major species follows. With
    no channel of its own, the minor one starts out as a blend. Small steps undo neither.
    """
    proposals = []
    for major, minor in _unequal_pairs(fit.species, width):
        shared = _sharing(fit, major, minor, _NEARLY_ALL)
        proposals.append(shared)
        own = shared.positions, shared.widths, shared.strengths
        positions, widths, strengths = (values.copy() for values in own)
        apart = positions[minor] - positions[major]
        farther = max(2, width / max(abs(apart), 0.1 * width))  # where the blend would show a bend
        positions[minor], widths[minor] = positions[major] + farther * apart, widths[major]
        strengths[minor] -= np.log(farther)
        proposals.append(
            dataclasses.replace(shared, positions=positions, widths=widths, strengths=strengths)
        )
    return proposals


def hedges(channels: Channels, fit: Explanation) -> list[Explanation]:
    """Return fits in which a minor species is held in more or fewer of its neighbour's channels.

    The data says little about that number, so its likeliest value is a poor guess.
    """
    return [
        relax(channels, _sharing(fit, *pair, share), steps=_HEDGE_STEPS, keeps_sets=True)
        for pair in _unequal_pairs(fit.species, channels.calibration.width)
        for share in _HEDGED_SHARES
    ]


def _removals(current: Explanation) -> list[Species]:
    """Return the species less one, for each whose channels might do without it."""
    loss = current.loss_per_channel
    order = np.argsort(loss, kind="stable")
    return [current.species.without(k) for k in order if loss[k] < RECOVERED and len(order) > 1]


def _regroupings(current: Explanation, width: float) -> list[Species]:
    """Return the species with all the sharing between two of them credited to those two.

    A species that drifts between two isomers takes some of their shared channels, as blends of
    itself with either. Small steps do not undo that.
    """
    species, positions = current.species, current.species.positions
    shared = np.triu(current.sets, 1)
    shared[shared < 1] = 0
    sharers = np.flatnonzero((shared + shared.T).max(axis=0) >= _COMMON_PAIR)
    if not sharers.size:
        return []
    near = np.abs(positions[:, None] - positions[sharers]).min(axis=1) < 0.25 * width
    middles = (positions[:, None] + positions) / 2
    proposals = []
    for i, j in itertools.combinations(np.flatnonzero(near), 2):
        low, high = sorted((positions[i], positions[j]))
        moved = shared * ((low < middles) & (middles < high))
        moved[i, j] = 0
        if high - low < 1.5 * width and moved.sum() >= _COMMON_PAIR:
            sets = current.sets - moved - moved.T
            sets[i, j] = sets[j, i] = sets[i, j] + moved.sum()
            rank = (-round(sets[i, j] / _COMMON_PAIR), high - low)
            proposals.append((rank, dataclasses.replace(species, sets=sets)))
    return [trial for _, trial in sorted(proposals, key=lambda proposal: proposal[0])]


def lie_alike(first: Explanation, second: Explanation) -> bool:
    """Tell whether two fits have their species in the same places."""
    moves = (first.species.positions - second.species.positions) / first.species.widths
    return bool(np.abs(moves).max() < _SAME_PLACE)


def _are_alike(first: Explanation, second: Explanation) -> bool:
    return lie_alike(first, second) and bool(np.abs(first.sets - second.sets).max() <= _COMMON_PAIR)


def _with_best_likeness(channels: Channels, fit: Explanation) -> Explanation:
    """Take the spectra of isomers for more alike, as long as that fits better."""
    if len(fit.species) > FEW_SPECIES or np.triu(fit.sets, 1).max() < _COMMON_PAIR:
        return fit
    for likeness in (value for value in LIKENESSES if value > fit.species.likeness):
        trial = relax(
            channels, dataclasses.replace(fit.species, likeness=likeness), rival=fit.score
        )
        if trial.score < fit.score + _WORTHWHILE:
            break
        fit = trial
    return fit


def regroup(channels: Channels, current: Explanation) -> list[Explanation]:
    """Try other ways for the species to share channels; return the distinct ones, best first."""
    found = [current]
    for _ in range(_ROUNDS):
        leader = found[0]
        width, most = channels.calibration.width, 2 * _PATIENCE
        for species in _regroupings(leader, width)[:most] + _unmixings(leader, width):
            trial = relax(channels, species, rival=leader.score - _PLAUSIBLE)
            trial = _with_best_likeness(channels, trial)
            alike = [fit for fit in found if _are_alike(trial, fit)]
            if all(trial.score > fit.score + _SLIGHT for fit in alike):
                found = [fit for fit in found if fit not in alike] + [trial]
        found.sort(key=lambda fit: -fit.score)
        if found[0] is leader:
            break
    return [fit for fit in found if fit.score > found[0].score - _PLAUSIBLE]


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
        if trial.score > current.score + _WORTHWHILE:
            return trial
    return None


def prune(channels: Channels, current: Explanation) -> Explanation:
    """Drop species for as long as that raises the score."""
    while better := _first_better(channels, current, _removals(current)[: 2 * _PATIENCE]):
        current = better
    return current


def _grow(channels: Channels, ballot: Ballot, current: Explanation, most: int) -> Explanation:
    while len(current.species) < most:
        trials = _additions(ballot, current, _PATIENCE)
        if not (better := _first_better(channels, current, trials)):
            break
        current = better
    return current


def search(channels: Channels, ballot: Ballot, most: int) -> Explanation:
    """Return the species of highest score that dropping and adding one at a time leads to."""
    current = prune(channels, relax(channels, elect(ballot, most), frees_shape=True))
    for _ in range(_ROUNDS):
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
            trials = _additions(ballot, current, _PATIENCE)
            trials += _splits(current.species, int(current.members.argmax()))
        else:
            cheapest = np.argsort(current.need, kind="stable")[:_PATIENCE]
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
