"""The model of a window: a few peaks of one shape, and channels that each hold at most three.

Which sets of peaks occur is learned along with the peaks. Isomers share many channels, while
unrelated species share one only by chance, and that tells a blend of two from a third between them.
"""

import dataclasses
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mzkern._core import mobility as _native
from mzkern._statistics import log_bell
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.workflows.mobility._channels import Channels
from mzkern.workflows.mobility._peak_shape import SHAPE_PRECISION, PeakShape, width_limits

# Two unrelated species meet in about this share of their channels.
_CHANCE_OVERLAP = 0.01
_EMPTY_PRIOR = 1e-3
# The log widths of species lie this far from the typical one, with heavy tails.
_WIDTH_SPREAD = 0.06
# Species that share all their channels are isomers. They diffuse alike, to this much in log width.
_ISOMER_WIDTH_SPREAD = 0.04
# The evidence that a species must bring: the logarithm of how many positions and widths could be
# told apart, which is about 1e5.
SPECIES_COST = 12.0
# Others move and priors adapt once a species is gone, which wins back up to this much a channel.
RECOVERED = 4.0
# A kind of move is given up after this many failures in a row.
PATIENCE = 3
ROUNDS = 4
WORTHWHILE = 0.5  # of evidence; less may come from the further steps alone
_SETTLED = 0.2  # of evidence a step
_STEPS_LEFT = 5  # a climb gains no more than this many times its last rise
_CAUTIOUS_STEP = 0.25  # of one that failed
_LONGEST_STEP = (0.5, 0.2)  # in widths, and in log width
# Laws for the ratio of two isomers' intensities of a fragment, as twice a log-logistic's steepness:
# the log ratio scatters by 1.2 if their spectra have little in common, and by 0.9 or 0.6 if much.
LIKENESSES = (3, 4, 6)
FEW_SPECIES = 3  # so few leave time to refit the shape in each trial
_LEAST_SPREAD = 1.0  # of the log intensities in a spectrum
_GREATEST_NEED = 12.0  # of one channel for one species; the kernel drops less likely sets

_Counts = TypeVar("_Counts", float, Doubles)


@dataclass(frozen=True, eq=False)
class Species:
    """Peaks, and how many channels hold each pair of them, each alone, and any three.

    A species' strength is the mean logarithm of its amounts in the channels that hold it, and
    ``spread`` is how far those logarithms scatter.
    """

    shape: PeakShape
    positions: Doubles
    widths: Doubles
    strengths: Doubles
    sets: Doubles
    triples: float = 0.0
    spread: float = 1.5
    likeness: int = LIKENESSES[0]
    keeps_shape: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, kept: Integers | Booleans) -> "Species":
        own = {name: getattr(self, name)[kept] for name in ("positions", "widths", "strengths")}
        return dataclasses.replace(self, sets=self.sets[kept][:, kept], **own)

    def without(self, index: int) -> "Species":
        """Drop one. Its channels are counted for its neighbours, alone and as a pair."""
        rest = self.take(np.arange(len(self)) != index)
        nearest = np.argsort(np.abs(rest.positions - self.positions[index]))[:2]
        rest.sets[np.ix_(nearest, nearest)] += self.sets[index].sum() / 3
        return rest

    def plus(self, position: float, width: float, strength: float, channels: float) -> "Species":
        sets = np.pad(self.sets, (0, 1))
        sets[-1, -1] = channels
        return dataclasses.replace(
            self,
            positions=np.append(self.positions, position),
            widths=np.append(self.widths, width),
            strengths=np.append(self.strengths, strength),
            sets=sets,
        )

    @property
    def independence(self) -> float:
        """The share of the variance of log amounts that isomers do not have in common."""
        return min(LIKENESSES[0] / self.likeness / self.spread, 1) ** 2


@dataclass(frozen=True, eq=False)
class Explanation:
    """How well some species explain the channels; cpp/mobility/explain.hpp has the details."""

    species: Species
    profiles: Doubles
    score: float
    evidence: Doubles
    amounts: Doubles
    sets: Doubles
    triples: float
    presence: Doubles
    gradient: Doubles
    curvature: Doubles

    @property
    def members(self) -> Doubles:
        """How many channels hold each species."""
        return np.asarray(self.presence.sum(axis=0))

    @property
    def need(self) -> Doubles:
        """The evidence that is lost without each species, if nothing else changes."""
        absence = np.maximum(1 - self.presence, np.exp(-_GREATEST_NEED))
        return np.asarray(-np.log(absence).sum(axis=0))

    @property
    def loss_per_channel(self) -> Doubles:
        """What dropping each species costs each of its channels, before ``RECOVERED``."""
        return (self.need - SPECIES_COST) / np.maximum(self.members, 1)


def as_unit_peaks(terms: Doubles) -> Doubles:
    """Scale peaks x (value and slopes) x bins so that each peak sums to 1."""
    return np.asarray(terms / np.maximum(terms[:, :1].sum(axis=2, keepdims=True), 1e-12))


def _set_cost(count: int) -> float:
    """Few pairs of species share fragments, and the more pairs there are, the fewer of them do.

    A pair with n channels costs this times log(1 + n / this), as under a sparse Dirichlet prior.
    """
    return 0.5 + 0.5 * float(np.log(max(count * (count - 1) / 2, 1)))


def explain(channels: Channels, species: Species, *, frees_shape: bool = False) -> Explanation:
    """Weigh every set of species for every channel. ``frees_shape`` adds the shape's slopes."""
    count, set_cost = len(species), _set_cost(len(species))

    def discounted(sharing: _Counts) -> _Counts:
        return sharing * sharing / (sharing + set_cost)

    alone = np.diag(species.sets) + 1
    prior = discounted(species.sets) + _CHANCE_OVERLAP * np.sqrt(np.outer(alone, alone))
    np.fill_diagonal(prior, alone)
    pairs = (prior.sum() - alone.sum()) / 2
    triples = discounted(species.triples) + _CHANCE_OVERLAP * pairs if count > 2 else 0.0
    whole = alone.sum() + pairs + triples
    prior, triple_prior = prior / whole, triples / ((count - 2) * pairs) if count > 2 else 0.0
    bins = np.arange(float(channels.traces.shape[1]))
    evaluate = species.shape.evaluate_freely if frees_shape else species.shape.evaluate
    terms = as_unit_peaks(evaluate(bins, species.positions, species.widths))
    profiles = np.ascontiguousarray(terms[:, 0])
    tally = _native.explain(
        channels.traces,
        channels.weights,
        channels.distortions,
        channels.stiffness,
        channels.log_totals,
        profiles,
        np.ascontiguousarray(terms[:, 1:]),
        np.ascontiguousarray(species.strengths),
        _affinities(channels, species, prior),
        species.likeness,
        species.independence,
        np.ascontiguousarray(prior),
        triple_prior,
        _EMPTY_PRIOR,
        channels.threads,
    )
    oddness = species.shape.oddness - log_bell(_width_deviation(channels, species)).sum()
    oddness += 0.5 * np.log(species.widths) @ _width_ties(species) @ np.log(species.widths)
    sharing = set_cost * np.log1p(np.triu(species.sets, 1) / set_cost).sum()
    score = tally["evidence"].sum() - oddness - sharing - SPECIES_COST * count
    return Explanation(species, profiles, float(score), **tally)


def _affinities(channels: Channels, species: Species, prior: Doubles) -> Doubles:
    """Return channels x species: a faint channel is more likely led by a minor species.

    Over all sets the factors average 1, so that intensities alone are no evidence of a species.
    """
    bells = np.exp(log_bell((channels.log_totals[:, None] - species.strengths) / species.spread))
    ranks = np.argsort(np.argsort(-species.strengths, kind="stable"))
    led = (prior * (ranks[:, None] <= ranks)).sum(axis=1)
    return np.asarray(bells * (led.sum() / (bells @ led))[:, None])


def _strengths(last: Explanation) -> tuple[Doubles, float]:
    """Return the strengths and their spread. The last ones count as one channel more."""
    presence = last.presence
    logs = np.log((last.amounts + 1e-300) / (presence + 1e-300))
    strengths = ((presence * logs).sum(axis=0) + last.species.strengths) / (last.members + 1)
    # Amounts in a blend are drawn towards the strengths, and tell little of the spread.
    shares = last.amounts / (last.amounts.sum(axis=1, keepdims=True) + 1e-300)
    spread = np.sqrt((shares * (logs - strengths) ** 2).sum() / len(shares))
    return strengths, max(float(spread), _LEAST_SPREAD)


def _width_deviation(channels: Channels, species: Species) -> Doubles:
    return np.log(species.widths / channels.calibration.width) / _WIDTH_SPREAD


def _width_ties(species: Species) -> Doubles:
    """Return the precision matrix that ties log widths together, as far as channels are shared."""
    held = species.sets.sum(axis=1)
    ties = species.sets / (held[:, None] + held - species.sets + 1) / _ISOMER_WIDTH_SPREAD**2
    return np.asarray(np.diag(ties.sum(axis=1)) - ties)


def _step(channels: Channels, last: Explanation, length: float) -> Species:
    """Move all peaks, and the shape if it is free, by Gauss-Newton; count the sets anew."""
    species, typical = last.species, channels.calibration.width
    own, shape = 2 * len(species), species.shape
    deviation = _width_deviation(channels, species)
    pull = 5 / (4 + deviation**2) / _WIDTH_SPREAD**2
    gradient, curvature = last.gradient.copy(), last.curvature.copy()
    gradient[1:own:2] -= pull * deviation * _WIDTH_SPREAD
    diagonal = np.einsum("ii->i", curvature)
    diagonal[0:own:2] += typical**-2
    diagonal[1:own:2] += pull
    gradient[1:own:2] -= (ties := _width_ties(species)) @ np.log(species.widths)
    curvature[1:own:2, 1:own:2] += ties
    if len(gradient) > own:
        gradient[own:] -= SHAPE_PRECISION @ shape.coefficients
        curvature[own:, own:] += SHAPE_PRECISION
    step = np.linalg.solve(curvature, gradient) * length
    moves = step[:own].reshape(-1, 2)
    excess = np.abs(moves / [typical, 1] / _LONGEST_STEP).max(axis=1)
    moves /= np.maximum(excess, 1)[:, None]
    strengths, spread = _strengths(last)
    end = channels.traces.shape[1] - 1
    return dataclasses.replace(
        species,
        shape=shape.moved(step[own:]) if len(step) > own else shape,
        positions=np.clip(species.positions + moves[:, 0], -2 * typical, end + 2 * typical),
        widths=np.clip(species.widths * np.exp(moves[:, 1]), *width_limits(typical)),
        strengths=strengths,
        spread=spread,
        sets=last.sets,
        triples=last.triples,
    )


def relax(
    channels: Channels,
    species: Species,
    *,
    steps: int = 12,
    rival: float = -np.inf,
    settled: float = _SETTLED,
    keeps_sets: bool = False,
    frees_shape: bool = False,
) -> Explanation:
    """Climb the score by expectation and maximisation; give up once ``rival`` is out of reach."""
    frees_shape = not species.keeps_shape and (frees_shape or len(species) <= FEW_SPECIES)
    best, length = explain(channels, species, frees_shape=frees_shape), 1.0
    for step in range(steps):
        stepped = _step(channels, best, length)
        if keeps_sets:
            stepped = dataclasses.replace(stepped, sets=species.sets)
        moved = explain(channels, stepped, frees_shape=frees_shape)
        rise = moved.score - best.score
        if rise < -settled and length == 1:
            length = _CAUTIOUS_STEP
            continue
        if rise > 0:
            best, length = moved, 1.0
        if rise < settled or best.score + rise * min(steps - step, _STEPS_LEFT) < rival:
            break
    return best
