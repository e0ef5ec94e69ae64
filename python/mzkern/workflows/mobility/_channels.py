"""Drift traces, each with the metric in which cpp/mobility/explain.hpp measures a misfit."""

from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles
from mzkern.workflows.mobility import _signal
from mzkern.workflows.mobility._calibration import Calibration
from mzkern.workflows.mobility._distortion import WIDENING_PER_LOSS

# Even the ions of one species differ this much in position (in sigmas) and in log width.
LEAST_SCATTER = 0.004
# Mixing ratios have the variance of a uniform law, 1/12.
_RATIO_STIFFNESS = 6.0
# The tallest peak may have lost this share unnoticed, and a loss that was found is known to this
# share of itself: the level at which an ion saturates depends on the width of its mass peak.
_UNSEEN_LOSS, _LOSS_ERROR = 0.05, 0.3


@dataclass(frozen=True, eq=False)
class Channels:
    """``log_scale`` is the part of the evidence that depends on the distortions alone."""

    traces: Doubles
    weights: Doubles
    distortions: Doubles
    stiffness: Doubles
    log_totals: Doubles
    log_scale: float
    scatter: float
    calibration: Calibration
    threads: int

    def misfit_alone(self, profiles: Doubles) -> Doubles:
        """Return the misfit of each channel by each of profiles x bins alone."""
        projected = (self.distortions @ self.traces[..., None])[..., 0]
        pulled = self.weights * self.traces - (projected[:, None] @ self.distortions)[:, 0]
        norms = self.weights @ (profiles**2).T
        for distortion in self.distortions.transpose(1, 0, 2):
            norms -= (distortion @ profiles.T) ** 2
        explained = np.maximum(pulled @ profiles.T, 0) ** 2 / np.maximum(norms, 1e-300)
        unexplained: Doubles = (pulled * self.traces).sum(axis=1)[:, None] - explained
        return np.maximum(unexplained, 0)


def _derivatives(traces: Doubles, smoothed: Doubles, sigma: float) -> tuple[Doubles, Doubles]:
    """Return each trace's slope and bend, without the widening that smoothing and differences add.

    With it, a shifted trace would fit a blend of two species better than its own slope.
    """

    def bend(values: Doubles) -> Doubles:
        return np.pad(np.diff(values, 2, axis=1), ((0, 0), (1, 1)), mode="edge")

    sharp = smoothed + _signal.smooth(traces - smoothed, sigma)  # Tukey's twicing
    return np.gradient(sharp - bend(sharp) / 6, axis=1), bend(sharp)


def weigh_channels(
    traces: Doubles, calibration: Calibration, scatter: float, threads: int
) -> Channels:
    """Give each trace its noise, and leave to sit on a baseline, to shift and to broaden.

    ``scatter`` is how far the ions of one species differ in position, in sigmas.
    """
    sigma, noise = calibration.sigma, calibration.noise
    smoothed = _signal.smooth(traces, sigma)
    weights = noise.weights(traces, smoothed)
    lowest = np.maximum(smoothed.min(axis=1, keepdims=True), 0)
    heights = np.maximum(smoothed.max(axis=1, keepdims=True), 0)
    doubt = _UNSEEN_LOSS * heights / max(heights.max(), 1e-300)
    doubt += _LOSS_ERROR * np.log1p(noise.dead_time * heights)
    widening = np.hypot(max(calibration.width_scatter, LEAST_SCATTER), WIDENING_PER_LOSS * doubt)
    slope, bend = _derivatives(traces, smoothed, sigma)
    allowed = np.stack(
        [
            np.broadcast_to(np.hypot(lowest, noise.gain), traces.shape),
            scatter * sigma * slope,
            widening * sigma**2 * bend,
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
        np.log(totals),
        -float(np.log(np.diagonal(inner, axis1=1, axis2=2)).sum()),
        scatter,
        calibration,
        threads,
    )
