"""Robust statistics that the workflows share."""

import numpy as np

from mzkern._typing import Doubles

MAD_TO_SIGMA = 1.4826
# Student's t with few degrees of freedom: one outlying measurement cannot veto a formula.
_DEGREES_OF_FREEDOM = 4.0
BELL_HEIGHT = 0.375  # its density at the top


def log_bell(deviation: Doubles) -> Doubles:
    """Return the log of a heavy-tailed bell of unit width that is 1 at its top."""
    return -0.5 * (_DEGREES_OF_FREEDOM + 1) * np.log1p(deviation**2 / _DEGREES_OF_FREEDOM)


def running_quantile(x: Doubles, y: Doubles, at: Doubles, *, share: float, size: int) -> Doubles:
    """Follow a quantile of ``y`` along ``x`` in bins of about ``size`` points."""
    order, bins = np.argsort(x, kind="stable"), max(len(x) // size, 1)
    members = order[(np.arange(bins) * len(x) // bins)[:, None] + np.arange(len(x) // bins)]
    middles = x[members[:, members.shape[1] // 2]]
    levels = np.sort(y[members], axis=1)[:, int(share * members.shape[1])]
    curve: Doubles = np.interp(at, middles, levels)
    return curve


def student(z: Doubles) -> Doubles:
    """Return the log-density of Student's t with 3 degrees of freedom, which forgives outliers."""
    return -2 * np.log1p(z * z / 3)
