"""Runs a command on one input or on many, here or on a Dask cluster."""

import collections
import contextlib
import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mzkern._extras import require
from mzkern.cli._job import Job, Outcome
from mzkern.cli._messages import describe

if TYPE_CHECKING:
    from distributed import Client

_SOME_FAILED = 2
# Catching warnings and drawing figures are not safe in several threads of one process.
_ONE_JOB_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Batch:
    """Where the work runs, and whether finished work is done again."""

    workers: int | None = None
    scheduler: str | None = None
    force: bool = False

    @property
    def on_cluster(self) -> bool:
        return self.scheduler is not None or (self.workers or 1) > 1

    @contextlib.contextmanager
    def client(self) -> "Iterator[Client]":
        """Start or join the cluster that was asked for, and make it the current one."""
        require("distributed", "--scheduler" if self.scheduler else "--workers")
        from mzkern.cluster import connect

        with connect(workers=self.workers, scheduler=self.scheduler) as client:
            yield client


def batch_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --workers, --scheduler and --force, which reach the command as ``batch``."""

    @click.option(
        "--workers", type=click.IntRange(min=1), help="Processes of a local cluster.  [default: 1]"
    )
    @click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    @click.option("--force", is_flag=True, help="With many inputs, redo the finished ones too.")
    @functools.wraps(command)
    def with_batch(workers: int | None, scheduler: str | None, force: bool, **rest: Any) -> None:
        if workers is not None and scheduler is not None:
            raise click.UsageError("give --workers or --scheduler, not both")
        command(batch=Batch(workers, scheduler, force), **rest)

    return with_batch


input_files = click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))

output_folder = click.option(
    "-o",
    "--output",
    metavar="DIR",
    required=True,
    type=click.Path(path_type=Path),
    help="Folder for the results; many inputs get a subfolder each.",
)


def run_batch(
    command: str,
    analyse: Callable[..., Outcome],
    inputs: Sequence[Path | tuple[Path, ...]],
    output: Path,
    settings: Mapping[str, Any],
    batch: Batch,
) -> None:
    """Call ``analyse(*files, folder=..., **settings)`` for each input: a file or a tuple of them.

    ``analyse`` is a module-level function, so that it can travel to a worker. One input fills
    ``output`` itself. Many fill a subfolder each, and one that fails does not stop the others.
    """
    groups = list(dict.fromkeys(item if isinstance(item, tuple) else (item,) for item in inputs))
    names = folder_names([group[0] for group in groups]) if len(groups) > 1 else [""]
    jobs = [
        Job(command, analyse, group, output / name, settings)
        for group, name in zip(groups, names, strict=True)
    ]
    run_jobs(jobs, batch)


def run_jobs(jobs: Sequence[Job], batch: Batch) -> None:
    """Run the jobs, and tell the terminal how each went."""
    if len(jobs) == 1:
        _run_alone(jobs[0], batch)
    else:
        _run_many(jobs, batch)


def folder_names(files: Sequence[Path]) -> list[str]:
    """Name a subfolder after each file, with its folder and then a number where names clash."""

    def clashing(names: list[str]) -> list[bool]:
        counts = collections.Counter(name.casefold() for name in names)
        return [counts[name.casefold()] > 1 for name in names]

    names = [Path(file.name.removesuffix(".gz")).stem for file in files]
    names = [
        f"{file.absolute().parent.name}_{file.name}" if clash else name
        for file, name, clash in zip(files, names, clashing(names), strict=True)
    ]
    return [
        f"{name}_{place}" if clash else name
        for place, (name, clash) in enumerate(zip(names, clashing(names), strict=True), start=1)
    ]


def _run_alone(job: Job, batch: Batch) -> None:
    if batch.scheduler is None:
        summary, notes = job.run()
    else:
        with batch.client() as client:
            summary, notes = _submit(client, job).result()
    for note in notes:
        click.echo(f"mzkern: warning: {note}", err=True)
    click.echo(f"{summary}\nResults are in {job.folder}")


def _run_many(jobs: Sequence[Job], batch: Batch) -> None:
    pending = [job for job in jobs if batch.force or not job.is_finished()]
    failures = []
    for job, result in _results(pending, batch):
        try:
            summary, notes = result()
        except Exception as error:  # even a bug that one file sets off must not stop the others
            failures.append(job.name)
            cause = describe(error)
            named = any(path.name in cause for path in job.inputs)
            click.echo(f"mzkern: error: {cause if named else f'{job.name}: {cause}'}", err=True)
            continue
        for note in notes:
            click.echo(f"mzkern: warning: {job.name}: {note}", err=True)
        click.echo(f"{job.name} -> {job.folder}: {summary.splitlines()[0]}")
    click.echo(
        f"{len(pending) - len(failures)} done, {len(jobs) - len(pending)} skipped as finished, "
        f"{len(failures)} failed{': ' if failures else ''}{'; '.join(failures)}"
    )
    if failures:
        raise click.exceptions.Exit(_SOME_FAILED)


def _results(
    jobs: Sequence[Job], batch: Batch
) -> Iterator[tuple[Job, Callable[[], tuple[str, list[str]]]]]:
    """Yield each job with a call that returns its result or raises its error."""
    if not jobs or not batch.on_cluster:
        yield from ((job, job.run) for job in jobs)
        return
    with batch.client() as client:
        from distributed import as_completed

        futures = {_submit(client, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result


def _submit(client: "Client", job: Job) -> Any:
    """Send a job with absolute paths, since a worker has its own working directory."""
    moved = {name: _absolute(getattr(job, name)) for name in ("inputs", "folder", "settings")}
    return client.submit(_run_on_worker, dataclasses.replace(job, **moved), pure=False)


def _absolute(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _absolute(item) for name, item in value.items()}
    if type(value) in (tuple, list):
        return type(value)(map(_absolute, value))
    return value.absolute() if isinstance(value, Path) else value


def _run_on_worker(job: Job) -> tuple[str, list[str]]:
    """Run one job at a time in each process, on all of that worker's cores and no more."""
    from distributed import get_worker

    with _ONE_JOB_AT_A_TIME:
        os.environ.setdefault("MZKERN_NUM_THREADS", str(get_worker().state.nthreads))
        return job.run()
