"""The kernels whose items do not depend on each other: a task a chunk, and the results joined."""

from collections.abc import Iterable
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute, get_scheduler, is_dask_collection
from dask.delayed import delayed
from numpy.typing import ArrayLike

import mzkern
from mzkern._arguments import as_choice, as_integer
from mzkern._labelled import labels_of
from mzkern._typing import Doubles, Floats
from mzkern.cluster._arrays import as_dask, chunk_places, task_threads, whole_along
from mzkern.cluster._connect import current_client
from mzkern.cluster._watch import Watch
from mzkern.correlation import ONE_SCAN, Correlation, correlate_part
from mzkern.formula import (
    DEFAULT_MAX_CANDIDATES,
    DEFAULT_MAX_STEPS,
    Adduct,
    Candidates,
    ElementBounds,
    Limits,
    Rules,
    SearchTooLargeError,
    Valences,
)
from mzkern.unmixing import is_sparse

# A plain list of masses is cut into so many tasks: enough to even out heavy and light masses.
_FORMULA_TASKS = 64


def correlate(
    data: Any,
    reference: Any,
    *,
    dt: float = ONE_SCAN,
    lowpass: float | None = None,
    center: bool = True,
    axis: int = 0,
    threads: int | None = None,
) -> Correlation:
    """Run ``mzkern.correlate`` on blocks of ions. Chunks that cut the time axis are joined."""
    if labels_of(data, transposed=axis in (1, -1)).mz is not None:  # in memory already
        given: dict[str, Any] = {"dt": dt, "lowpass": lowpass, "center": center, "axis": axis}
        return mzkern.correlate(data, _computed(reference), **given, threads=threads)
    traces = as_dask(data, "data")
    if as_choice(as_integer(axis, "axis"), "axis", (0, 1, -1, -2)) % 2:
        traces = traces.T
    trace = _computed(reference)
    if np.ndim(trace) == 0 and np.asarray(trace).dtype.kind in "iu":
        if not -traces.shape[1] <= (ion := int(trace)) < traces.shape[1]:
            raise ValueError(f"reference is ion {ion}, but data has {traces.shape[1]} ions")
        trace = _dense(_computed(traces[:, [ion]]))[:, 0]
    options = {"dt": dt, "lowpass": lowpass, "center": center, "threads": task_threads(threads)}
    _correlate_block(np.empty((len(traces), 0)), trace, 0, options)  # bad arguments fail here
    shared = _once(trace)
    parts = _compute(
        delayed(_correlate_block)(block, shared, traces.shape[1], options)
        for block in whole_along(traces, 0).to_delayed().ravel()
    )
    return Correlation(*map(np.concatenate, zip(*parts, strict=True)))


def _correlate_block(
    block: Any, trace: Any, whole_ions: int, options: dict[str, Any]
) -> list[Floats]:
    found = correlate_part(_dense(block), trace, whole_ions, **options)
    return [found.lag, found.peak, found.pearson, found.symmetry_index]


def nnls(
    A: Any, B: Any, *, maxiter: int | None = None, threads: int | None = None
) -> tuple[Doubles, Any]:
    """Run ``mzkern.nnls`` on blocks of the columns of ``B``. ``A`` goes to every worker."""
    matrix, targets = _computed(A), as_dask(B, "B", (1, 2))
    if targets.ndim == 1:
        return mzkern.nnls(matrix, _computed(targets), maxiter=maxiter, threads=threads)
    options: dict[str, Any] = {"maxiter": maxiter, "threads": task_threads(threads)}
    mzkern.nnls(matrix, np.empty((len(targets), 0)), **options)  # bad arguments fail here
    shared = _once(matrix)
    parts = _compute(
        delayed(mzkern.nnls)(shared, block, **options)
        for block in whole_along(targets, 0).to_delayed().ravel()
    )
    return np.hstack([x for x, _ in parts]), np.concatenate([norms for _, norms in parts])


def find_formulas(
    mz: Any,
    elements: ElementBounds,
    *,
    ppm: ArrayLike = 2.0,
    da: ArrayLike = 0.0,
    charge: int = 0,
    adduct: str | Adduct | None = None,
    dbe: Limits | None = None,
    rules: Rules | str | None = None,
    valences: Valences = None,
    sort: bool = False,
    best: int | None = None,
    max_candidates: int | None = DEFAULT_MAX_CANDIDATES,
    max_steps: float | None = DEFAULT_MAX_STEPS,
    threads: int | None = None,
) -> Candidates:
    """Run ``mzkern.find_formulas`` on each chunk of peaks.

    ``max_candidates`` limits the whole result, and ``max_steps`` each chunk's search.
    """
    search: dict[str, Any] = {
        **{"elements": elements, "charge": charge, "adduct": adduct, "dbe": dbe, "rules": rules},
        **{"valences": valences, "max_steps": max_steps, "threads": task_threads(threads)},
    }
    output: dict[str, Any] = {"sort": sort, "best": best, "max_candidates": max_candidates}
    nothing = mzkern.find_formulas([], **search, **output)  # bad arguments fail here
    chunks = _peak_chunks(mz, ppm=ppm, da=da)
    if not chunks:
        return nothing
    peaks = sum(len(chunk["mz"]) for chunk in chunks)
    if max_candidates is not None and (best is None or best * peaks > max_candidates):
        # Counting first keeps a result that is too large from ever filling the workers.
        counts = np.concatenate(_map(mzkern.count_formulas, chunks, search))
        kept = counts if best is None else np.minimum(counts, best)
        if (total := int(kept.sum())) > max_candidates:
            raise SearchTooLargeError(
                f"the search gives {total:,} formulas, and max_candidates is {max_candidates:,}: "
                "narrow the bounds or the tolerance, add rules, or keep the best few"
            )
    return Candidates.concatenate(_map(mzkern.find_formulas, chunks, search | output))


def _peak_chunks(mz: Any, **tolerances: Any) -> list[dict[str, Any]]:
    """Cut the peaks, and any tolerance that has a value a peak, into keyword arguments."""
    masses = np.atleast_1d(_computed(as_dask(mz, "mz", (0, 1))))
    values = {name: np.atleast_1d(_computed(value)) for name, value in tolerances.items()}
    for name, value in values.items():
        if len(value) not in (1, len(masses)):
            raise ValueError(f"{name} must be one value or one for each of {len(masses)} peaks")
    if isinstance(mz, da.Array) and mz.ndim == 1:
        places = chunk_places(mz.chunks[0])
    else:
        step = max(-(-len(masses) // _FORMULA_TASKS), 1)
        places = [slice(first, first + step) for first in range(0, len(masses), step)]
    return [
        {"mz": masses[place]} | {n: v if len(v) == 1 else v[place] for n, v in values.items()}
        for place in places
        if len(masses[place])
    ]


def _map(kernel: Any, chunks: list[dict[str, Any]], options: dict[str, Any]) -> list[Any]:
    shared = _once(options)
    return _compute(delayed(_call)(kernel, chunk, shared) for chunk in chunks)


def _call(kernel: Any, chunk: dict[str, Any], options: dict[str, Any]) -> Any:
    return kernel(**chunk, **options)


def _once(value: Any) -> Any:
    """Put a value into the graph once, however many tasks use it."""
    return delayed(value, traverse=False)


def _compute(tasks: Iterable[Any]) -> list[Any]:
    client = current_client()
    if client is None or get_scheduler() != client.get:
        return list(compute(*tasks))
    return Watch(client).gather(client.compute(list(tasks)))


def _computed(value: Any) -> Any:
    return _compute([value])[0] if is_dask_collection(value) else value


def _dense(block: Any) -> Any:
    return block.toarray() if is_sparse(block) else block
