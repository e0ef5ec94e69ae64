"""The paper's two measures: the apex of a profile, and the match of two spectra."""

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_floats
from mzkern._typing import Doubles, Integers
from mzkern.signals import nearest_unsorted

# A point's influence on a cubic spline falls by 3.7 times a knot, so farther ones do not matter.
_SPLINE_REACH = 16


def spline_apex(axis: ArrayLike, profile: ArrayLike) -> float:
    """Return where the natural cubic spline through a profile peaks, beside its highest point."""
    x, y = _as_pair(axis, "axis", profile, "profile")
    if not len(x) or not np.all(np.diff(x) > 0):
        raise ValueError("axis must rise, and must not be empty")
    top = int(y.argmax())
    first = max(top - _SPLINE_REACH, 0)
    x, y, top = x[first : top + _SPLINE_REACH + 1], y[first : top + _SPLINE_REACH + 1], top - first
    if len(x) < 3 or np.ptp(y) == 0:
        return float(x[top])
    y = y / np.abs(y).max()
    steps = np.diff(x)
    slopes = np.diff(y) / steps
    system = np.diag(2 * (steps[:-1] + steps[1:]))
    system += np.diag(steps[1:-1], 1) + np.diag(steps[1:-1], -1)
    bends = np.pad(np.linalg.solve(system, 6 * np.diff(slopes)), 1)

    candidates = [(y[top], x[top])]
    for piece in range(max(top - 1, 0), min(top + 1, len(steps))):
        step, left, right = steps[piece], bends[piece], bends[piece + 1]
        start = slopes[piece] - step * (2 * left + right) / 6
        cubic = np.array([(right - left) / (6 * step), left / 2, start, y[piece]])
        turns = np.roots(np.polyder(cubic))
        turns = turns.real[(turns.imag == 0) & (turns.real > 0) & (turns.real < step)]
        candidates += zip(np.polyval(cubic, turns), x[piece] + turns, strict=True)
    return float(max(candidates)[1])


def spectral_match(first: ArrayLike, second: ArrayLike) -> float:
    """Return R of two spectra on the same channels: 1 if they are alike, 0 if they share nothing.

    Negative values are clipped and each is scaled to its base peak; then
    ``R = 1 - sum|a - b| / sum(a + b)``. The paper does not give its formula, so this one is ours.
    """
    a, b = (np.maximum(spectrum, 0) for spectrum in _as_pair(first, "first", second, "second"))
    if not a.any() or not b.any():
        return 0.0
    a, b = a / a.max(), b / b.max()
    return float(1 - np.abs(a - b).sum() / (a + b).sum())


def negative_share(values: Doubles) -> float:
    """Return the depth of the most negative value over the height of the most positive one."""
    lowest, highest = float(values.min()), float(values.max())
    if lowest >= 0:
        return 0.0
    return -lowest / highest if highest > 0 else np.inf


def match_channels(mz: Doubles, among: Doubles, ppm: float) -> Integers:
    """Return the index of the nearest of ``among`` for each m/z, or -1 if it is beyond ``ppm``."""
    nearest = nearest_unsorted(among, mz)
    return np.where(np.abs(among[nearest] - mz) <= 1e-6 * ppm * mz, nearest, -1)


def _as_pair(
    first: ArrayLike, first_name: str, second: ArrayLike, second_name: str
) -> tuple[Doubles, Doubles]:
    a = as_floats(first, first_name, ndim=1).astype(np.float64, copy=False)
    b = as_floats(second, second_name, ndim=1).astype(np.float64, copy=False)
    if len(a) != len(b):
        raise ValueError(f"{first_name} has {len(a)} values, but {second_name} has {len(b)}")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise ValueError(f"{first_name} and {second_name} must be finite")
    return a, b
