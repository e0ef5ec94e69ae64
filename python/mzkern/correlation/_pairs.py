"""Every ion against every other."""

import os
from dataclasses import replace
from typing import overload

from mzkern._arguments import as_integer, as_number
from mzkern._core import correlation as _native
from mzkern.correlation._problem import ONE_SCAN, DataLike, Problem, pose
from mzkern.correlation._results import CorrelatedPairs, Correlation

# About 1 GB of results, which a laptop holds.
_MAX_PAIRS = 20_000_000


@overload
def correlate_pairs(
    data: DataLike,
    *,
    dt: float = ...,
    lowpass: float | None = ...,
    center: bool = ...,
    axis: int = ...,
    threads: int | None = ...,
    threshold: None = ...,
    max_lag: float | None = ...,
) -> Correlation: ...
@overload
def correlate_pairs(
    data: DataLike,
    *,
    dt: float = ...,
    lowpass: float | None = ...,
    center: bool = ...,
    axis: int = ...,
    threads: int | None = ...,
    threshold: float,
    max_pairs: int = ...,
    max_lag: float | None = ...,
) -> CorrelatedPairs: ...
def correlate_pairs(
    data: DataLike,
    *,
    dt: float = ONE_SCAN,
    lowpass: float | None = None,
    center: bool = True,
    axis: int = 0,
    threads: int | None = None,
    threshold: float | None = None,
    max_pairs: int = _MAX_PAIRS,
    max_lag: float | None = None,
) -> Correlation | CorrelatedPairs:
    """Cross-correlate every pair of ions. The first arguments are those of `correlate`.

    Args:
        threshold: Keep only the pairs whose ``pearson`` is above this. None is missed, and
            no ions x ions array is formed, so this suits 100,000 ions.
        max_pairs: With a threshold, more pairs than this are an error, never cut short.
        max_lag: Seek the maximum only up to this far from lag 0, in the unit of ``dt``. For a few
            dozen scans that is many times faster. ``pearson`` and ``symmetry_index`` do not change.

    Returns:
        Without a threshold, a `Correlation` of ions x ions arrays in which ``[i, j]`` is ion j
        against reference i. With one, the `CorrelatedPairs`.
    """
    problem = pose(data, dt, lowpass, center, axis, threads)
    if max_lag is not None:
        problem = replace(problem, max_lag=as_number(max_lag, "max_lag", minimum=0))
    if threshold is None:
        return _all_pairs(problem)
    threshold = as_number(threshold, "threshold")
    if not -1 <= threshold <= 1:
        raise ValueError(f"threshold is a correlation, from -1 to 1, not {threshold:g}")
    return _pairs_above(problem, threshold, as_integer(max_pairs, "max_pairs", minimum=0))


def _all_pairs(problem: Problem) -> Correlation:
    needed = 4 * problem.ions**2 * problem.traces.itemsize
    # The system would promise the memory, and kill the process when it came to be used.
    if needed > _physical_memory():
        raise MemoryError(
            f"all pairs of {problem.ions:,} ions need {needed / 1e9:,.0f} GB;"
            " give a threshold to keep only the pairs that correlate"
        )
    measures = problem.near_pairs() or problem.measure(
        lambda settings: _native.all_pairs(problem.traces, settings, problem.threads)
    )
    lag, peak, pearson, symmetry_index = (each.reshape(2 * [problem.ions]) for each in measures)
    return Correlation(lag, peak, pearson, symmetry_index, problem.mz)


def _pairs_above(problem: Problem, threshold: float, max_pairs: int) -> CorrelatedPairs:
    traces, threads = problem.traces, problem.threads
    limit = min(max_pairs, problem.ions**2)
    candidates = _native.screen_pairs(traces, problem.center, threshold, limit, threads)
    if candidates is None:
        raise ValueError(
            f"more than {max_pairs:,} pairs reach the threshold of {threshold:g};"
            " raise threshold or max_pairs"
        )
    references, ions = candidates
    lag, peak, pearson, symmetry_index = problem.measure(
        lambda settings: _native.listed_pairs(traces, references, ions, settings, threads)
    )
    above = pearson > threshold
    return CorrelatedPairs(
        references[above],
        ions[above],
        lag[above],
        peak[above],
        pearson[above],
        symmetry_index[above],
        problem.mz,
    )


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return float("inf")
