"""The model of a crowded window: a few peaks, and channels that each hold at most three of them.

Which sets of peaks occur is learned along with the peaks. Isomers share many channels, while
unrelated species share one only by chance, and that tells a blend of two from a third between them.
"""

import dataclasses
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mzkern._core import mobility as _native
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.workflows.mobility import _signal
from mzkern.workflows.mobility._calibration import Calibration
from mzkern.workflows.mobility._peak_shape import width_limits
from mzkern.workflows.mobility._saturation import saturate

# Even the ions of one species differ this much in position (in sigmas) and in log width.
LEAST_SCATTER = 0.004
# Mixing ratios have the variance of a uniform law, 1/12.
_RATIO_STIFFNESS = 6.0
# Two unrelated species meet in about this share of their channels.
_CHANCE_OVERLAP = 0.01
# Few pairs of species share fragments. A pair or triple with n channels costs this much evidence
# times log(1 + n / this), which is what a sparse Dirichlet prior comes to.
_SET_COST = 2.5
_EMPTY_PRIOR = 1e-3
# The log widths of species lie this far from the typical one, with Cauchy's tails.
_WIDTH_SPREAD = 0.06
# The evidence that a species must bring: the logarithm of how many positions and widths could be
# told apart, which is about 1e5.
SPECIES_COST = 12.0
# Counts of channels are uncertain by about a tenth; beyond a half, their law says next to nothing.
_LEAST_SIZE_SPREAD, _USELESS_SIZE_SPREAD = 0.1, 0.5
_SPECIES_FOR_SIZES = 6
_SIZE_FREEDOM = 6.0
_SETTLED = 0.2  # of evidence a step

_Counts = TypeVar("_Counts", float, Doubles)


@dataclass(frozen=True)
class Sizes:
    """How many channels a species of this window holds: a Student's law of the logarithm."""

    median: float
    spread: float

    @classmethod
    def learn(cls, members: Doubles) -> "Sizes | None":
        """Return None unless there are many species, and they are alike enough to tell much."""
        logs = np.log1p(members)
        spread = max(1.48 * float(np.median(np.abs(logs - np.median(logs)))), _LEAST_SIZE_SPREAD)
        if len(members) < _SPECIES_FOR_SIZES or spread > _USELESS_SIZE_SPREAD:
            return None
        return cls(float(np.expm1(np.median(logs))), spread)

    def cost(self, members: Doubles) -> float:
        return float((_SIZE_FREEDOM + 1) / 2 * np.log(self._surprise(members)).sum())

    def pull(self, members: Doubles) -> Doubles:
        """Return the factors that take the counts to where they and this law balance."""
        precision = (1 + 1 / _SIZE_FREEDOM) / (self.spread**2 * self._surprise(members))
        return np.asarray(
            ((self.median + 1) / (members + 1)) ** (precision / (precision + members))
        )

    def _surprise(self, members: Doubles) -> Doubles:
        deviation = (np.log1p(members) - np.log1p(self.median)) / self.spread
        return np.asarray(1 + deviation**2 / _SIZE_FREEDOM)


@dataclass(frozen=True, eq=False)
class Channels:
    """Drift traces, each with the metric in which cpp/mobility/explain.hpp measures a misfit.

    ``levels`` picks each channel's saturation among ``overdrives``. ``log_scale`` is the part of
    the evidence that depends on the distortions alone.
    """

    traces: Doubles
    weights: Doubles
    distortions: Doubles
    stiffness: Doubles
    levels: Integers
    overdrives: Doubles
    log_scale: float
    shift_scatter: float
    calibration: Calibration
    threads: int
    sizes: Sizes | None = None

    def misfit_alone(self, profiles: Doubles) -> Doubles:
        """Return the misfit of each channel by each of levels x profiles x bins alone."""
        projected = (self.distortions @ self.traces[..., None])[..., 0]
        pulled = self.weights * self.traces - (projected[:, None] @ self.distortions)[:, 0]
        explained = np.empty((len(pulled), profiles.shape[1]))
        for level, forms in enumerate(profiles):
            rows = self.levels == level
            norms = self.weights[rows] @ (forms**2).T
            for distortion in self.distortions[rows].transpose(1, 0, 2):
                norms -= (distortion @ forms.T) ** 2
            explained[rows] = np.maximum(pulled[rows] @ forms.T, 0) ** 2 / np.maximum(norms, 1e-300)
        unexplained: Doubles = (pulled * self.traces).sum(axis=1)[:, None] - explained
        return np.maximum(unexplained, 0)


def weigh_channels(
    traces: Doubles, calibration: Calibration, shift_scatter: float, threads: int
) -> Channels:
    """Give each trace its noise, and leave to sit on a baseline, to shift and to broaden."""
    sigma, noise = calibration.sigma, calibration.noise
    smoothed = _signal.smooth(traces, sigma)
    weights = 1 / noise.variance(smoothed)
    lowest = np.maximum(smoothed.min(axis=1, keepdims=True), 0)
    bend = np.pad(np.diff(smoothed, 2, axis=1), ((0, 0), (1, 1)), mode="edge")
    allowed = np.stack(
        [
            np.broadcast_to(np.hypot(lowest, noise.gain), traces.shape),
            shift_scatter * sigma * np.gradient(smoothed, axis=1),
            max(calibration.width_scatter, LEAST_SCATTER) * sigma**2 * bend,
        ],
        axis=1,
    )
    # Woodbury's identity for the inverse of diag(1 / weights) + allowed' allowed.
    weighted = allowed * weights[:, None]
    inner = np.linalg.cholesky(np.eye(3) + weighted @ allowed.transpose(0, 2, 1))
    totals = np.maximum((smoothed - lowest).sum(axis=1), noise.gain)
    return Channels(
        np.ascontiguousarray(traces),
        np.ascontiguousarray(weights),
        np.ascontiguousarray(np.linalg.solve(inner, weighted)),
        _RATIO_STIFFNESS / totals**2,
        *calibration.saturation.levels(traces, sigma),
        -float(np.log(np.diagonal(inner, axis1=1, axis2=2)).sum()),
        shift_scatter,
        calibration,
        threads,
    )


@dataclass(frozen=True, eq=False)
class Species:
    """Peaks, and how many channels hold each pair of them, each alone, and any three."""

    positions: Doubles
    widths: Doubles
    sets: Doubles
    triples: float = 0.0

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, kept: Integers | Booleans) -> "Species":
        sets = self.sets[kept][:, kept]
        return Species(self.positions[kept], self.widths[kept], sets, self.triples)

    def without(self, index: int) -> "Species":
        """Drop one. Its channels are counted for its neighbours, alone and as a pair."""
        rest = self.take(np.arange(len(self)) != index)
        nearest = np.argsort(np.abs(rest.positions - self.positions[index]))[:2]
        rest.sets[np.ix_(nearest, nearest)] += self.sets[index, index] / 3
        return rest

    def plus(self, position: float, width: float, channels: float) -> "Species":
        sets = np.pad(self.sets, (0, 1))
        sets[-1, -1] = channels
        positions, widths = np.append(self.positions, position), np.append(self.widths, width)
        return Species(positions, widths, sets, self.triples)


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
    members: Doubles
    need: Doubles
    gradient: Doubles
    curvature: Doubles


def unit_peaks(channels: Channels, positions: Doubles, widths: Doubles) -> Doubles:
    """Return levels x peaks x 3 x bins: profiles that sum to 1, and their two slopes."""
    bins = np.arange(float(channels.traces.shape[1]))
    terms = channels.calibration.shape.evaluate(bins, positions, widths)
    terms = saturate(terms, channels.overdrives)
    return np.asarray(terms / np.maximum(terms[:, :, :1].sum(axis=3, keepdims=True), 1e-12))


def explain(channels: Channels, species: Species) -> Explanation:
    """Weigh every set of species for every channel."""
    count = len(species)
    alone = np.diag(species.sets) + 1
    prior = _discounted(species.sets)
    prior += _CHANCE_OVERLAP * np.sqrt(np.outer(alone, alone))
    np.fill_diagonal(prior, alone)
    pairs = (prior.sum() - alone.sum()) / 2
    triples = _discounted(species.triples) + _CHANCE_OVERLAP * pairs if count > 2 else 0.0
    terms = unit_peaks(channels, species.positions, species.widths)
    profiles = np.ascontiguousarray(terms[:, :, 0])
    tally = _native.explain(
        channels.traces,
        channels.weights,
        channels.distortions,
        channels.stiffness,
        channels.levels,
        profiles,
        np.ascontiguousarray(terms[:, :, 1:]),
        np.ascontiguousarray(prior / (alone.sum() + pairs + triples)),
        triples / ((count - 2) * pairs) if count > 2 else 0.0,
        _EMPTY_PRIOR,
        channels.threads,
    )
    oddness = np.log1p(_width_deviation(channels, species) ** 2).sum()
    if channels.sizes is not None:
        oddness += channels.sizes.cost(tally["members"])
    sharing = _SET_COST * np.log1p(np.triu(species.sets, 1) / _SET_COST).sum()
    score = tally["evidence"].sum() - oddness - sharing - SPECIES_COST * count
    return Explanation(species, profiles, float(score), **tally)


def _discounted(channels: _Counts) -> _Counts:
    return channels * channels / (channels + _SET_COST)


def _width_deviation(channels: Channels, species: Species) -> Doubles:
    return np.log(species.widths / channels.calibration.width) / _WIDTH_SPREAD


def _step(channels: Channels, last: Explanation) -> Species:
    """Move each peak by Gauss-Newton, and count the sets anew."""
    species, typical = last.species, channels.calibration.width
    deviation = _width_deviation(channels, species)
    pull = 2 / (1 + deviation**2) / _WIDTH_SPREAD**2
    gradient, curvature = last.gradient.copy(), last.curvature + np.diag([typical**-2, 0.0])
    gradient[:, 1] -= pull * deviation * _WIDTH_SPREAD
    curvature[:, 1, 1] += pull
    step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
    step /= np.maximum(np.abs(step / [0.5 * typical, 0.2]).max(axis=1), 1)[:, None]
    sets = last.sets.copy()
    if channels.sizes is not None:
        np.fill_diagonal(sets, np.diag(sets) * channels.sizes.pull(last.members))
    end = channels.traces.shape[1] - 1
    return dataclasses.replace(
        species,
        positions=np.clip(species.positions + step[:, 0], -2 * typical, end + 2 * typical),
        widths=np.clip(species.widths * np.exp(step[:, 1]), *width_limits(typical)),
        sets=sets,
        triples=last.triples,
    )


def relax(
    channels: Channels,
    species: Species,
    *,
    steps: int = 12,
    rival: float = -np.inf,
    settled: float = _SETTLED,
) -> Explanation:
    """Climb the score by expectation and maximisation; give up once ``rival`` is out of reach."""
    best = explain(channels, species)
    for step in range(steps):
        moved = explain(channels, _step(channels, best))
        rise = moved.score - best.score
        if rise > 0:
            best = moved
        if rise < settled or best.score + rise * (steps - step) < rival:
            break
    return best
