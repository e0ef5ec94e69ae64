"""Ambient's native loops, as their definitions."""

import numpy as np


def smoothed(values, taps):
    distance = np.subtract.outer(np.arange(len(values)), np.arange(len(values))) + len(taps) // 2
    weights = np.where(
        (distance >= 0) & (distance < len(taps)), taps.take(distance, mode="clip"), 0
    )
    return weights / weights.sum(axis=1, keepdims=True) @ values


def survey(values, taps, step, windows):
    values = values.astype(float)
    seen, steps = values != 0, np.diff(values, axis=0, prepend=values[:1]) ** 2 / 2
    smooth = smoothed(values, taps)[::step]
    measures = [
        values.mean(axis=0),
        seen.sum(axis=0),
        np.where(seen.any(axis=0), seen.argmax(axis=0), len(values)),
        smooth.max(axis=0),
        np.minimum(values[1:], values[:-1]).max(axis=0),
        np.sort(values, axis=0)[-3],
        steps.mean(axis=0),
    ]
    means, scatter, most_seen = [], [], []
    for length in windows:
        starts = range(0, len(values) - length + 1, max(length // 4, 1))
        of_values, of_steps, of_seen = (
            np.array([x[start : start + length].sum(axis=0) for start in starts])
            for x in (values, steps, seen)
        )
        means.append(of_values.max(axis=0) / length)
        scatter.append(of_steps[of_values.argmax(axis=0), np.arange(values.shape[1])] / length)
        most_seen.append(of_seen.max(axis=0))
    return measures, means, scatter, most_seen, smooth


def differences(trace, limit, model, taps):
    curve = model.astype(float) - model.mean(dtype=float)
    shape = smoothed(curve, taps)
    shape -= shape.mean()
    apex, low = shape.argmax(), np.flatnonzero(shape < (shape.max() + shape.min()) / 2)
    width = low[low > apex].min(initial=len(shape)) - low[low < apex].max(initial=-1) - 1
    size = max(round(width / 8), 1)

    filled = trace.astype(float)
    for _ in range(3):
        factor = filled @ shape / (curve @ shape)
        fitted = factor * curve + filled.mean()
        filled = np.where(trace == 0, np.clip(fitted, 0, limit), trace)
    if factor <= 0:
        return [np.inf] * 4
    residual = filled - fitted
    steps = np.diff(residual, prepend=residual[0]) ** 2 / 2
    curve, residual, variance = (
        np.add.reduceat(x, range(0, len(x), size)) for x in (curve, residual, steps)
    )
    slope = np.gradient(curve) / size
    square, per_lag = factor**2 * (curve @ curve), width * factor * (slope @ slope)
    return [
        (residual @ residual - variance.sum()) / square,
        np.sqrt(2 * variance @ variance) / square,
        abs(residual @ slope) / per_lag,
        np.sqrt(variance @ slope**2) / per_lag,
    ]
