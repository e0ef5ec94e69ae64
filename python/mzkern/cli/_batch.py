"""Runs a command on one input or on many, with an output folder for each."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from mzkern.cli._job import Job, Outcome
from mzkern.cli._messages import BAD_INPUT, describe
from mzkern.cli._workers import Workers, worker_options


@dataclass(frozen=True)
class Batch:
    """Where the work runs, and whether finished work is done again."""

    workers: Workers = field(default_factory=Workers)
    force: bool = False


def batch_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --workers, --scheduler and --force, which reach the command as ``batch``."""

    @worker_options
    @click.option("--force", is_flag=True, help="With many inputs, redo the finished ones too.")
    @functools.wraps(command)
    def with_batch(workers: Workers, force: bool, **rest: Any) -> None:
        command(batch=Batch(workers, force), **rest)

    return with_batch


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
    # A local cluster would only slow one job down.
    for _, result in _results([job], Workers(scheduler=batch.workers.scheduler)):
        summary, notes = result()
        for note in notes:
            click.echo(f"mzkern: warning: {note}", err=True)
        click.echo(f"{summary}\nResults are in {job.folder}")


def _run_many(jobs: Sequence[Job], batch: Batch) -> None:
    pending = [job for job in jobs if batch.force or not job.is_finished()]
    failures = []
    for job, result in _results(pending, batch.workers):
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
        raise click.exceptions.Exit(BAD_INPUT)


def _results(
    jobs: Sequence[Job], workers: Workers
) -> Iterator[tuple[Job, Callable[[], tuple[str, list[str]]]]]:
    """Yield each job with a call that returns its result or raises its error."""
    for place, result in workers.run([_as_sent(job, workers).run for job in jobs]):
        yield jobs[place], result


def _as_sent(job: Job, workers: Workers) -> Job:
    with_paths = ("inputs", "folder", "settings")
    moved = {name: workers.as_sent(getattr(job, name)) for name in with_paths}
    return dataclasses.replace(job, **moved)
