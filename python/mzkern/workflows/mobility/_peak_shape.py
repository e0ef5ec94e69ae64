"""The peak shape that all ions of a window share, and fits of single peaks with it.

Traces are channels x bins here, and positions and widths are in bins.
"""

import functools
from dataclasses import dataclass, field

import numpy as np

from mzkern._typing import Booleans, Doubles
from mzkern.signals.noise import FWHM_PER_SIGMA

# The shape is tabulated over this many widths from its centre, further on the side that tails.
_FIRST, _LAST, _STEP = -8, 12, 1 / 64
_GRID = np.arange(_FIRST, _LAST + _STEP, _STEP)
_KNOTS = np.arange(_FIRST - 1.0, _LAST + 2.0)
# The logarithm of a Gaussian has no third differences; these are expected to be about 0.1.
_ROUGHNESS = 100.0
# Shifting and stretching the shape change no fit, so something has to hold them.
_ANCHOR = 1.0
_THIRD = np.diff(np.eye(len(_KNOTS)), 3, axis=0)
SHAPE_PRECISION = _ROUGHNESS * _THIRD.T @ _THIRD + _ANCHOR * np.diag(np.exp(-np.abs(_KNOTS)) + 1e-4)
# A width this far from the typical one, in its logarithm, costs one unit of misfit. That is felt
# only by peaks which the window cuts off, whose width and position are otherwise confounded.
_WIDTH_TOLERANCE = 0.15
_WIDTH_LIMITS = (0.4, 3.0)  # times the typical width
_NARROWEST = 0.35  # bins; a narrower peak is a single point
_FIT_STEPS = 4


def _basis(x: Doubles) -> Doubles:
    """Return the cubic B-splines at ``x``, along a new last axis."""
    distance = np.abs(np.clip(x, _FIRST, _LAST)[..., None] - _KNOTS)
    outer, inner = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
    return np.asarray((outer * outer * outer - 4 * inner * inner * inner) / 6)


_GRID_BASIS = _basis(_GRID)


@dataclass(frozen=True, eq=False)
class PeakShape:
    """A Gaussian times the exponential of a cubic spline, which lets it tail, front or flatten."""

    coefficients: Doubles = field(default_factory=lambda: np.zeros(len(_KNOTS)))

    @functools.cached_property
    def _table(self) -> tuple[Doubles, Doubles]:
        logarithm = -0.5 * _GRID**2 + _GRID_BASIS @ self.coefficients
        apex = int(np.argmax(np.where(np.abs(_GRID) < 2, logarithm, -np.inf)))
        logarithm[apex:] = np.minimum.accumulate(logarithm[apex:])
        logarithm[apex::-1] = np.minimum.accumulate(logarithm[apex::-1])
        values = np.exp(logarithm - logarithm[apex])
        values[[0, -1]] = 0
        return values, np.gradient(values, _STEP)

    @property
    def oddness(self) -> float:
        """The prior's cost, in log probability."""
        return 0.5 * float(self.coefficients @ SHAPE_PRECISION @ self.coefficients)

    def moved(self, step: Doubles) -> "PeakShape":
        # The far tails may change many times over; the core, which peaks were fitted to, may not.
        excess = float(np.abs(step * np.exp(-0.25 * _KNOTS**2)).max()) / 0.5
        return PeakShape(self.coefficients + step / max(excess, 1.0))

    @property
    def apex(self) -> float:
        """Where the maximum lies, in widths from the position."""
        return float(_GRID[self._table[0].argmax()])

    @property
    def sigma(self) -> float:
        """The sigma of a Gaussian that is as wide at half height, in widths."""
        return float(np.count_nonzero(self._table[0] >= 0.5) * _STEP / FWHM_PER_SIGMA)

    @property
    def asymmetry(self) -> float:
        """The rear half-width over the front one, at a tenth of the height."""
        above = _GRID[self._table[0] >= 0.1] - self.apex
        return float(above[-1] / -above[0])

    def evaluate(self, bins: Doubles, positions: Doubles, widths: Doubles) -> Doubles:
        """Return peaks x 3 x bins: the peak of height 1, its slope by position and by log width."""
        x = (bins - positions[:, None]) / widths[:, None]
        place = np.clip((x - _FIRST) / _STEP, 0, len(_GRID) - 1.001)
        below = place.astype(np.intp)
        value, slope = (
            table[below] + (place - below) * (table[below + 1] - table[below])
            for table in self._table
        )
        return np.stack([value, -slope / widths[:, None], -slope * x], axis=1)

    def evaluate_freely(self, bins: Doubles, positions: Doubles, widths: Doubles) -> Doubles:
        """As ``evaluate``, followed by the slope by each coefficient."""
        terms = self.evaluate(bins, positions, widths)
        basis = _basis((bins - positions[:, None]) / widths[:, None]).transpose(0, 2, 1)
        return np.concatenate([terms, terms[:, :1] * basis], axis=1)


@dataclass(frozen=True, eq=False)
class Peaks:
    """One peak on a flat baseline for each trace."""

    positions: Doubles
    widths: Doubles
    heights: Doubles
    baselines: Doubles

    def take(self, kept: Booleans) -> "Peaks":
        return Peaks(*(values[kept] for values in vars(self).values()))

    def traces(self, shape: PeakShape, bins: int) -> Doubles:
        values = shape.evaluate(np.arange(float(bins)), self.positions, self.widths)[:, 0]
        return np.asarray(self.heights[:, None] * values + self.baselines[:, None])


def guess_peaks(smoothed: Doubles, width: float) -> Peaks:
    """Put a peak of the given width at each trace's maximum."""
    floor = smoothed.min(axis=1)
    positions = smoothed.argmax(axis=1).astype(float)
    return Peaks(positions, np.full(len(floor), width), smoothed.max(axis=1) - floor, floor)


def width_limits(typical: float) -> tuple[float, float]:
    """Return the narrowest and the widest peak that a fit may reach."""
    return max(_NARROWEST, _WIDTH_LIMITS[0] * typical), _WIDTH_LIMITS[1] * typical


@dataclass(frozen=True, eq=False)
class _Linearised:
    """Gauss-Newton terms for the log height, position, log width and baseline of each peak."""

    weighted_jacobian: Doubles
    curvature: Doubles
    gradient: Doubles
    signal: Doubles
    residual: Doubles


def _linearise(
    traces: Doubles, weights: Doubles, shape: PeakShape, peaks: Peaks, typical: float
) -> _Linearised:
    terms = shape.evaluate(np.arange(float(traces.shape[1])), peaks.positions, peaks.widths)
    terms *= peaks.heights[:, None, None]
    jacobian = np.concatenate([terms, np.ones_like(terms[:, :1])], axis=1)
    weighted = jacobian * weights[:, None]
    residual = traces - terms[:, 0] - peaks.baselines[:, None]
    curvature = weighted @ jacobian.transpose(0, 2, 1)
    gradient = (weighted @ residual[..., None])[..., 0]
    curvature += np.diag([1.0, typical**-2, _WIDTH_TOLERANCE**-2, 0.0])
    gradient[:, 2] -= np.log(peaks.widths / typical) / _WIDTH_TOLERANCE**2
    # A baseline lies between zero and the lowest points, or it would stand in for a tail.
    stiffness = weights.max(axis=1) / (1 + weights.max(axis=1) * traces.min(axis=1) ** 2)
    curvature[:, 3, 3] += stiffness
    gradient[:, 3] -= stiffness * peaks.baselines
    return _Linearised(weighted, curvature, gradient, terms[:, 0], residual)


def fit_peaks(
    traces: Doubles, weights: Doubles, shape: PeakShape, peaks: Peaks, typical: float
) -> Peaks:
    """Improve a peak for each trace by weighted least squares."""
    for _ in range(_FIT_STEPS):
        terms = _linearise(traces, weights, shape, peaks, typical)
        step = np.linalg.solve(terms.curvature, terms.gradient[..., None])[..., 0]
        # No step goes further than the linear model holds.
        step /= np.maximum(np.abs(step[:, :3] / [1.0, typical, 0.3]).max(axis=1), 1)[:, None]
        peaks = Peaks(
            np.clip(peaks.positions + step[:, 1], -2 * typical, traces.shape[1] + 2 * typical),
            np.clip(peaks.widths * np.exp(step[:, 2]), *width_limits(typical)),
            peaks.heights * np.exp(step[:, 0]),
            peaks.baselines + step[:, 3],
        )
    return peaks


def peak_errors(
    traces: Doubles, weights: Doubles, shape: PeakShape, peaks: Peaks, typical: float
) -> tuple[Doubles, Doubles]:
    """Return the standard errors of the positions and of the log widths."""
    covariance = np.linalg.inv(_linearise(traces, weights, shape, peaks, typical).curvature)
    return np.sqrt(covariance[:, 1, 1]), np.sqrt(covariance[:, 2, 2])


def improve_shape(
    traces: Doubles, weights: Doubles, shape: PeakShape, peaks: Peaks, typical: float
) -> PeakShape:
    """Take one Gauss-Newton step of the shape, with each peak's own parameters projected out."""
    terms = _linearise(traces, weights, shape, peaks, typical)
    x = (np.arange(traces.shape[1]) - peaks.positions[:, None]) / peaks.widths[:, None]
    design = _basis(x) * terms.signal[..., None]
    coupling = terms.weighted_jacobian @ design
    absorbed = np.linalg.solve(terms.curvature, coupling).reshape(-1, len(_KNOTS))
    rows = design.reshape(-1, len(_KNOTS))
    weighted = rows.T * weights.ravel()
    curvature = weighted @ rows - coupling.reshape(-1, len(_KNOTS)).T @ absorbed
    gradient = weighted @ terms.residual.ravel() - absorbed.T @ terms.gradient.ravel()
    gradient -= SHAPE_PRECISION @ shape.coefficients
    return shape.moved(np.linalg.solve(curvature + SHAPE_PRECISION, gradient))
