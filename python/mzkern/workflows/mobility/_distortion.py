"""What makes the ions of one species differ: dead time, and a flight time that goes with the m/z.

Either would pass for a second species, so both are measured and undone before any are counted. The
right value is the one under which the peaks of single channels coincide best, which needs no
knowledge of who belongs to whom. Traces are channels x bins.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers

# Losing the share e of its top widens a Gaussian's fit by e / (4 sqrt 2).
WIDENING_PER_LOSS = 0.177
_GREATEST_LOSS = 0.85  # beyond, a point no longer tells how many ions came
_LARGEST_SPREAD = 2.0  # sigmas, from the lightest ion to the heaviest
_STENCIL = np.arange(-2, 4)  # of the polynomial that moves a trace by part of a bin

_CHANNELS = 80
_ENVELOPE = 4.0  # Da. Isotopologues coincide whatever the flight time, and count as one ion.
# How far ions that coincide may differ beyond their noise, in sigmas and in log width: while the
# value is sought, and at the end. A crowd is what lies within the last.
_COARSE, _FINE, _CROWD = 0.03, 0.005, 0.25
# The log likelihood that each must gain. Any two ions fit a line, and five may by chance, whereas
# dead time shows in the few tallest only, and a slight one that is not there does little harm.
_ARRIVAL_EVIDENCE, _DEAD_TIME_EVIDENCE = 10.0, 3.0


@dataclass(frozen=True)
class Distortion:
    """A signal x is recorded as ``x / (1 + dead_time * x)``, and heavy ions come later.

    The delay, in bins, is ``per_root * sqrt(mz) + per_mz * mz``, less that at ``reference_mz``.
    """

    dead_time: float = 0.0
    per_root: float = 0.0
    per_mz: float = 0.0
    reference_mz: float = 0.0

    def delays(self, mz: Doubles) -> Doubles:
        roots = np.sqrt(np.maximum(mz, 0)) - np.sqrt(self.reference_mz)
        return np.asarray(self.per_root * roots + self.per_mz * (mz - self.reference_mz))

    def losses(self, recorded: Doubles) -> Doubles:
        """Return the share of its ions that each point has lost."""
        return np.clip(self.dead_time * recorded, 0, _GREATEST_LOSS)

    def undo(self, traces: Doubles, mz: Doubles) -> Doubles:
        if self.dead_time:
            traces = traces / (1 - self.losses(traces))
        return _advanced(traces, self.delays(mz)) if self.per_root or self.per_mz else traces

    def before_summing(self, binning: int) -> "Distortion":
        """Return the same for the bins of which ours are sums of ``binning``."""
        return Distortion(
            binning * self.dead_time,
            binning * self.per_root,
            binning * self.per_mz,
            self.reference_mz,
        )


def _advanced(traces: Doubles, delays: Doubles) -> Doubles:
    """Move each trace earlier by its delay, with Lagrange's polynomial."""
    whole = np.floor(delays).astype(np.intp)
    margin = int(np.abs(whole).max(initial=0)) + len(_STENCIL)
    padded = np.pad(traces, ((0, 0), (margin, margin)), mode="reflect", reflect_type="odd")
    places = margin + whole[:, None] + np.arange(traces.shape[1])
    moved = np.zeros(traces.shape)
    for point in _STENCIL:
        others = _STENCIL[point != _STENCIL]
        weights = np.prod(((delays - whole)[:, None] - others) / (point - others), axis=1)
        moved += weights[:, None] * np.take_along_axis(padded, places + point, axis=1)
    return moved


@dataclass(frozen=True, eq=False)
class IonFits:
    """One peak for each strong channel, tallest first. Positions and their errors are in sigmas."""

    mz: Doubles
    heights: Doubles
    positions: Doubles
    position_errors: Doubles
    log_widths: Doubles
    width_errors: Doubles

    def take(self, kept: Integers | slice) -> "IonFits":
        return IonFits(*(values[kept] for values in vars(self).values()))


def refine_distortion(known: Distortion, ions: IonFits, sigma: float) -> Distortion:
    """Add what the ions still show after ``known`` was undone; return that itself if nothing."""
    ions, found = ions.take(np.flatnonzero(ions.heights > 0)), known
    if delay := _find_delay(_one_per_envelope(ions)):
        reference = known.reference_mz or float(np.average(ions.mz, weights=ions.heights))
        per_root, per_mz = known.per_root + sigma * delay[0], known.per_mz + sigma * delay[1]
        found = Distortion(known.dead_time, per_root, per_mz, reference)
        aligned = ions.positions - (found.delays(ions.mz) - known.delays(ions.mz)) / sigma
        ions = dataclasses.replace(ions, positions=aligned)
    if more := _find_dead_time(ions.take(slice(_CHANNELS)), known.dead_time):
        found = dataclasses.replace(found, dead_time=known.dead_time + more)
    return found


def _one_per_envelope(ions: IonFits) -> IonFits:
    has_taller = np.tril(np.abs(ions.mz[:, None] - ions.mz) < _ENVELOPE, -1).any(axis=1)
    return ions.take(np.flatnonzero(~has_taller & (ions.mz > 0))[:_CHANNELS])


def _find_delay(ions: IonFits) -> tuple[float, float] | None:
    """Return the delay in sigmas, by the root of the m/z or, if that fits better, by the m/z."""
    if len(ions.mz) < 3:
        return None
    spreads = np.linspace(-_LARGEST_SPREAD, _LARGEST_SPREAD, 81)

    def fit(lever: Doubles) -> tuple[float, float]:
        def aligned(trials: Doubles) -> Doubles:
            return ions.positions - trials[:, None] * lever / np.ptp(lever)

        gain, spread = _best_trial(spreads, aligned, ions.position_errors, 1.0)
        # At the limit it is the trend of many species, whose drift time also goes with their m/z.
        return gain * (abs(spread) < spreads[-2]), spread / float(np.ptp(lever))

    (root_gain, per_root), (gain, per_mz) = fit(np.sqrt(ions.mz)), fit(ions.mz)
    if max(root_gain, gain) < _ARRIVAL_EVIDENCE:
        return None
    return (per_root, 0.0) if root_gain >= gain else (0.0, per_mz)


def _find_dead_time(ions: IonFits, known: float) -> float:
    """Compare widths among ions in one place only: a blend of two species is wide too."""
    if len(ions.mz) < 2:
        return 0.0
    heights = ions.heights / ions.heights.max()
    spread = ions.position_errors[:, None] ** 2 + ions.position_errors**2 + 2 * _COARSE**2
    together = np.exp(-0.5 * (ions.positions[:, None] - ions.positions) ** 2 / spread)

    def narrowed(losses: Doubles) -> Doubles:
        return np.asarray(
            ions.log_widths + WIDENING_PER_LOSS * np.log1p(-losses[:, None] * heights)
        )

    losses = np.linspace(-min(known * ions.heights.max(), 0.5), _GREATEST_LOSS, 18)
    gain, loss = _best_trial(losses, narrowed, ions.width_errors, together)
    return loss / float(ions.heights.max()) if gain > _DEAD_TIME_EVIDENCE else 0.0


def _best_trial(
    trials: Doubles,
    corrected: Callable[[Doubles], Doubles],
    errors: Doubles,
    together: Doubles | float,
) -> tuple[float, float]:
    """Return how much better than 0 the best of these even trial values does, and that value."""
    coarse = _coincidence(corrected(np.append(0, trials)), errors, together, _COARSE)
    best, step = trials[coarse[1:].argmax()], trials[1] - trials[0]
    near = np.clip(best + step * np.linspace(-1, 1, 17), trials[0], trials[-1])
    fine = _coincidence(corrected(np.append(0, near)), errors, together, _FINE)
    gains = float(fine[1:].max() - fine[0]), float(coarse[1:].max() - coarse[0])
    return (gains[0], float(near[fine[1:].argmax()])) if gains[0] > gains[1] else (gains[1], best)


def _coincidence(
    values: Doubles, errors: Doubles, together: Doubles | float, leeway: float
) -> Doubles:
    """Return for trials x ions the log likelihood that ions have twins, and not just neighbours."""
    single = values.astype(np.float32)
    squares = (single[:, :, None] - single[:, None]) ** 2
    others = together * (1 - np.eye(len(errors)))

    def density(spread: float) -> Doubles:
        variance = errors[:, None] ** 2 + errors**2 + 2 * spread**2
        bell = 1 / (1 + squares * (0.25 / variance).astype(np.float32)) ** 3  # Student's
        return np.asarray(
            np.einsum("tij,ij->ti", bell, (others / variance**0.5).astype(np.float32))
        )

    lone = 0.1 / _CROWD
    return np.asarray(np.log1p(density(leeway) / (density(_CROWD) + lone)).sum(axis=1), np.float64)
