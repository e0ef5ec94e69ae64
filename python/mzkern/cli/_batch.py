"""Runs a command on one input or on many, with an output folder for each."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from mzkern._reads import read_so_far
from mzkern.cli._inputs import Protected, describe_input, paths_in
from mzkern.cli._job import Job, Outcome
from mzkern.cli._messages import BAD_INPUT, describe
from mzkern.cli._output_names import names_across_inputs, names_for_one_input
from mzkern.cli._record import read_record
from mzkern.cli._subfolders import Group, claimed_subfolders, folder_names as folder_names
from mzkern.cli._unrecorded import adopt_comparison
from mzkern.cli._workers import Workers, worker_options

# Batches that share a folder may end together, and neither should fail at its last step.
_WAIT_TO_COMBINE_SECONDS = 600.0


@dataclass(frozen=True)
class Batch:
    """Where the work runs, whether finished work is done again, and where one input's goes."""

    workers: Workers = field(default_factory=Workers)
    force: bool = False
    subfolder: bool = False


def batch_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for workers and many inputs, which reach the command as ``batch``."""

    @worker_options
    @click.option("--force", is_flag=True, help="With many inputs, redo the finished ones too.")
    @click.option(
        "--subfolder", is_flag=True, help="Treat a single input as one of many, as in a job array."
    )
    @functools.wraps(command)
    def with_batch(workers: Workers, force: bool, subfolder: bool, **rest: Any) -> None:
        command(batch=Batch(workers, force, subfolder), **rest)

    return with_batch


def run_batch(
    command: str,
    analyse: Callable[..., Outcome],
    inputs: Sequence[Path | Group],
    output: Path,
    settings: Mapping[str, Any],
    batch: Batch,
    *,
    combine: Callable[..., Outcome] | None = None,
) -> None:
    """Call ``analyse(*files, folder=..., **settings)`` for each input: a file or a tuple of them.

    One input fills ``output`` itself. Many fill a subfolder each, and one that fails does not stop
    the others. Then ``combine(*subfolders, folder=..., **settings)`` fills ``output`` from those
    that are finished, in the order of the inputs. Both are module-level functions, so that they
    can travel to a worker.
    """
    groups = distinct(inputs)
    reads = [*paths_in([groups, settings]), *read_so_far()]
    protected, reads_in = Protected(reads), _by_folder(reads)

    def job(call: Callable[..., Outcome], files: Group, folder: Path) -> Job:
        return Job(command, call, files, folder, settings, tuple(reads_in[folder.resolve()]))

    names = names_for_one_input(command, settings)
    if len(groups) == 1 and not batch.subfolder:
        protected.refuse(output / name for name in names)
        run_alone(job(analyse, groups[0], output), batch)
        return
    if len(groups) > 1 and combine:
        protected.refuse(output / name for name in names_across_inputs(command))
    with claimed_subfolders(output, groups) as folders:
        protected.refuse(folder / name for folder in folders for name in names)
        adopt_comparison(output)
        jobs = [job(analyse, *each) for each in zip(groups, folders, strict=True)]
        finished = tuple(done.folder for done in run_many(jobs, batch))
    if len(groups) > 1 and combine and finished:
        _combine(job(combine, finished, output), batch)
    elif combine:
        _warn_if_outdated(command, output, finished)
    if len(finished) < len(jobs):
        raise click.exceptions.Exit(BAD_INPUT)


def distinct(inputs: Sequence[Path | Group]) -> list[Group]:
    """Return each input once, as a tuple of files, however its path is spelled."""
    groups: dict[Group, Group] = {}
    for group in (item if isinstance(item, tuple) else (item,) for item in inputs):
        groups.setdefault(tuple(path.parent.resolve() / path.name for path in group), group)
    return list(groups.values())


def run_alone(job: Job, batch: Batch) -> None:
    """Run one job, and tell the terminal how it went."""
    # A local cluster would only slow one job down.
    for _, result in _results([job], dataclasses.replace(batch.workers, count=None)):
        summary, notes = result()
        for note in notes:
            click.echo(f"mzkern: warning: {note}", err=True)
        click.echo(f"{summary}\nResults are in {job.folder}")


def run_many(jobs: Sequence[Job], batch: Batch) -> list[Job]:
    """Run the jobs that are not finished yet, and return all that are finished afterwards."""
    pending = [job for job in jobs if batch.force or not job.is_finished()]
    failures: dict[Path, str] = {}
    for job, result in _results(pending, batch.workers):
        try:
            summary, notes = result()
        except Exception as error:  # even a bug that one file sets off must not stop the others
            failures[job.folder] = job.name
            click.echo(f"mzkern: error: {_naming(job, describe(error))}", err=True)
            continue
        for note in notes:
            click.echo(f"mzkern: warning: {_naming(job, note)}", err=True)
        click.echo(f"{job.name} -> {job.folder}: {summary.splitlines()[0]}")
    click.echo(
        f"{len(pending) - len(failures)} done, {len(jobs) - len(pending)} skipped as finished, "
        f"{len(failures)} failed{': ' if failures else ''}{'; '.join(failures.values())}"
    )
    return [job for job in jobs if job.folder not in failures]


def _naming(job: Job, message: str) -> str:
    """Put the job's inputs before a message, unless it starts with one of them."""
    names = tuple(f"{name}:" for path in job.inputs for name in (path, path.absolute()))
    return message if message.startswith((*names, f"{job.name}:")) else f"{job.name}: {message}"


def _combine(job: Job, batch: Batch) -> None:
    if batch.force or not job.is_finished():
        run_alone(dataclasses.replace(job, wait_seconds=_WAIT_TO_COMBINE_SECONDS), batch)
    else:
        click.echo(f"Results are in {job.folder}")


def _warn_if_outdated(command: str, output: Path, finished: Sequence[Path]) -> None:
    """Say so if the tables across inputs, which stay as they are, lack what was just done."""
    record = read_record(output)
    tables = [name for name in names_across_inputs(command) if name in record.get("outputs", ())]
    if tables and any(describe_input(path) not in record.get("inputs", ()) for path in finished):
        click.echo(
            f"mzkern: warning: {output / tables[0]} is out of date; "
            "run the command on all inputs to renew it",
            err=True,
        )


def _by_folder(paths: Iterable[Path]) -> dict[Path, list[Path]]:
    """List for each folder the paths that lie in it, or are links into it."""
    inside = collections.defaultdict(list)
    for path in paths:
        for folder in {*path.resolve().parents, path.parent.resolve()}:
            inside[folder].append(path)
    return inside


def _results(
    jobs: Sequence[Job], workers: Workers
) -> Iterator[tuple[Job, Callable[[], tuple[str, list[str]]]]]:
    """Yield each job with a call that returns its result or raises its error."""
    for place, result in workers.run([workers.as_sent(job).run for job in jobs]):
        yield jobs[place], result
