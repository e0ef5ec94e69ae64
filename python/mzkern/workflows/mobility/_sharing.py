"""Finds out which species share channels, by moves that small steps would not make."""

import dataclasses
import itertools

import numpy as np

from mzkern.workflows.mobility._channels import Channels
from mzkern.workflows.mobility._mixture import (
    FEW_SPECIES,
    LIKENESSES,
    PATIENCE,
    ROUNDS,
    WORTHWHILE,
    Explanation,
    Species,
    relax,
)

# A species this many times weaker than a neighbour may hide in that one's channels.
# Among few species, any may.
_MINOR = 4.0
_NEIGHBOURS = 2.0  # widths
_NEARLY_ALL = 0.95
_HEDGED_SHARES, _HEDGE_STEPS = (0.3, 0.5, 0.7, 0.9), 4
_PLAUSIBLE = 6.0  # of evidence below the best
_SAME_PLACE = 0.15  # widths
_SLIGHT = 0.1  # of evidence
# Chance does not put this many channels into one pair of species.
_COMMON_PAIR = 2.5


def _unequal_pairs(species: Species, width: float) -> list[tuple[int, int]]:
    """Return neighbours of which the second may hide in the channels of the first."""
    least = np.log(_MINOR) if len(species) > FEW_SPECIES else 0
    return [
        (major, minor)
        for major, minor in itertools.combinations(np.argsort(-species.strengths).tolist(), 2)
        if species.strengths[major] - species.strengths[minor] >= least
        and abs(species.positions[major] - species.positions[minor]) < _NEIGHBOURS * width
    ][:PATIENCE]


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
        if trial.score < fit.score + WORTHWHILE:
            break
        fit = trial
    return fit


def regroup(channels: Channels, current: Explanation) -> list[Explanation]:
    """Try other ways for the species to share channels; return the distinct ones, best first."""
    found = [current]
    for _ in range(ROUNDS):
        leader = found[0]
        width, most = channels.calibration.width, 2 * PATIENCE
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
