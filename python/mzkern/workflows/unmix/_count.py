"""How many components to fit, and under which noise."""

import warnings
from typing import Any

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern.unmixing import RankEstimate, RankMethod, explain_rank, nmf

# More components than this are of no use to a reader, and can still be asked for.
MOST_AUTOMATIC = 12
_FILL_ITERATIONS = 100


def examine(
    matrix: Any, method: RankMethod, *, may_have_gaps: bool, threads: int | None
) -> RankEstimate:
    """Estimate the count and the noise. With ``may_have_gaps``, NaN is a missing value."""
    if may_have_gaps and matrix.dtype.kind == "f" and np.isnan(matrix.sum()):
        return _examine_with_gaps(matrix, method, threads)
    return explain_rank(matrix, method=method, threads=threads)


def automatic_count(estimate: RankEstimate) -> int:
    """Return the count to fit, with a warning if that is not the estimate."""
    if estimate.count > MOST_AUTOMATIC:
        message = f"{estimate.count} components stand above the noise; fitting {MOST_AUTOMATIC}"
        warnings.warn(f"{message}, unless a count is given", MzkernWarning, stacklevel=4)
    return min(estimate.count, MOST_AUTOMATIC)


def _examine_with_gaps(matrix: Any, method: RankMethod, threads: int | None) -> RankEstimate:
    """Fill the gaps from fits of ever more components; too few or too many raise the estimate."""
    faintest = np.min(matrix, where=matrix > 0, initial=np.inf)
    estimates = []
    for count in range(1, min(MOST_AUTOMATIC, *matrix.shape) + 1):
        with warnings.catch_warnings(action="ignore", category=MzkernWarning):  # only a trial
            fit = nmf(
                matrix, count, loss="poisson", max_iter=_FILL_ITERATIONS, tol=0, threads=threads
            )
        fill = fit.profiles @ fit.spectra
        fill[fill < faintest / 2] = 0  # a fraction of an ion would pass for signal without noise
        filled = np.where(np.isnan(matrix), fill, matrix)
        estimates.append(explain_rank(filled, method=method, threads=threads))
        best = min(reversed(estimates), key=lambda estimate: estimate.count)
        if best.count <= count:
            break
    return best
