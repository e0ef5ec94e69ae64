"""NMF and MCR-ALS on blocks of rows, with checkpoints. The algorithms are those of one process."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import dask.array as da

from mzkern._arguments import as_number
from mzkern._labelled import labels_of
from mzkern._runtime import resolve_threads
from mzkern._typing import PathLike
from mzkern.cluster._arrays import as_dask, task_threads
from mzkern.cluster._checkpoint import Checkpoint
from mzkern.cluster._connect import current_client
from mzkern.cluster._spooled_blocks import SpooledBlocks
from mzkern.cluster._worker_blocks import WorkerBlocks
from mzkern.unmixing import (
    Factorization,
    FitState,
    Fixed,
    Init,
    Loss,
    Stopping,
    as_component_count,
    fit_mcr_als,
    fit_nmf,
    reporting,
)

HeldBlocks: TypeAlias = WorkerBlocks | SpooledBlocks

CHECKPOINT_SECONDS = 30.0


def nmf(
    data: Any,
    n_components: int,
    *,
    init: Init | None = None,
    loss: Loss = "frobenius",
    max_iter: int = 200,
    tol: float = 1e-6,
    seed: int = 0,
    callback: Callable[[int], object] | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    threads: int | None = None,
    progress: bool = False,
) -> Factorization:
    """Run ``mzkern.nmf`` on a Dask array, whose blocks of rows stay on their workers.

    With no client, the fit runs in this process, and blocks beyond 1 GB wait in a temporary file.

    Args:
        checkpoint: A file to save the fit to. If it exists, the fit goes on from it.
        checkpoint_seconds: The least time between two saves.
    """
    array = as_dask(data, "data")
    as_component_count(n_components, array.shape)
    stopping = Stopping(max_iter, tol)
    settings: dict[str, Any] = {"n_components": n_components, "init": init, "loss": loss}
    settings["seed"] = seed
    with (
        reporting("nmf", callback, progress, max_iter) as report,
        held_blocks(array, threads) as blocks,
    ):
        saved = _checkpoint_at(checkpoint, blocks, settings, stopping, checkpoint_seconds)
        with following(blocks, stopping, report, saved) as course:
            return replace(fit_nmf(blocks, **settings, **course), **vars(labels_of(data)))


def mcr_als(
    data: Any,
    n_components: int,
    *,
    init: Init | None = None,
    unimodal: bool | Iterable[int] = False,
    closure: float | None = None,
    fixed_profiles: Fixed | None = None,
    fixed_spectra: Fixed | None = None,
    weights: Literal["poisson"] | None = None,
    max_iter: int = 200,
    tol: float = 1e-6,
    callback: Callable[[int], object] | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    threads: int | None = None,
    progress: bool = False,
) -> Factorization:
    """Run ``mzkern.mcr_als`` on a Dask array, or a list of them, as ``nmf`` here does.

    Unimodality couples the rows, so with it the profiles also travel in each iteration.
    """
    array, run_lengths = _stack_runs(data)
    as_component_count(n_components, array.shape)
    stopping = Stopping(max_iter, tol)
    settings: dict[str, Any] = {
        "n_components": n_components,
        "init": init,
        "unimodal": list(unimodal) if isinstance(unimodal, Iterator) else unimodal,
        "closure": closure,
        "fixed_profiles": fixed_profiles,
        "fixed_spectra": fixed_spectra,
        "weights": weights,
        "run_lengths": run_lengths,
    }
    with (
        reporting("mcr_als", callback, progress, max_iter) as report,
        held_blocks(array, threads) as blocks,
    ):
        saved = _checkpoint_at(checkpoint, blocks, settings, stopping, checkpoint_seconds)
        with following(blocks, stopping, report, saved) as course:
            return replace(fit_mcr_als(blocks, **settings, **course), **vars(labels_of(data)))


def _stack_runs(data: Any) -> tuple[da.Array, tuple[int, ...]]:
    if not (isinstance(data, list | tuple) and data and getattr(data[0], "ndim", 0) == 2):
        return as_dask(data, "data"), ()
    runs = [as_dask(run, f"data[{place}]") for place, run in enumerate(data)]
    if len(ions := {run.shape[1] for run in runs}) > 1:
        raise ValueError(f"the runs of data must have the same ions, but have {sorted(ions)}")
    return da.concatenate(runs), tuple(len(run) for run in runs)


@contextlib.contextmanager
def held_blocks(array: da.Array, threads: int | None) -> Iterator[HeldBlocks]:
    """Read an array once, onto the current client's workers or else into this process."""
    if client := current_client():
        yield WorkerBlocks(client, array, task_threads(threads))
        return
    with contextlib.closing(SpooledBlocks(array, resolve_threads(threads))) as blocks:
        yield blocks


def _checkpoint_at(
    path: PathLike | None,
    blocks: HeldBlocks,
    settings: dict[str, Any],
    stopping: Stopping,
    seconds: float,
) -> Checkpoint | None:
    if path is None:
        return None
    seconds = as_number(seconds, "checkpoint_seconds", minimum=0)
    return Checkpoint(Path(path), blocks, settings, stopping.tol, seconds)


@contextlib.contextmanager
def following(
    blocks: HeldBlocks,
    stopping: Stopping,
    report: Callable[[FitState], object] | None,
    checkpoint: Checkpoint | None,
) -> Iterator[dict[str, Any]]:
    """Yield the arguments of a fit that say where it starts, when it stops, and what it tells.

    A fit that is interrupted, or loses its cluster, saves how far it came.
    """
    if checkpoint is None:
        yield {**vars(stopping), "on_iteration": report}
        return

    def note_and_report(state: FitState) -> None:
        checkpoint.note(state)
        if report:
            report(state)

    resume = checkpoint.load(stopping.max_iter)
    if isinstance(blocks, WorkerBlocks):
        blocks.watch.rescue = checkpoint.save
    try:
        yield {**vars(stopping), "resume": resume, "on_iteration": note_and_report}
    except BaseException:
        checkpoint.save()
        raise
