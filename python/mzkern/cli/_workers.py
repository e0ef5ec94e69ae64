"""Where a command's work runs: in this process, or on the workers of a Dask cluster."""

import contextlib
import functools
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from mzkern._errors import MzkernWarning
from mzkern._extras import require
from mzkern.cli._inputs import with_absolute_paths
from mzkern.cli._job import noting_warnings
from mzkern.cli._options import COUNT, NOT_NEGATIVE, PATH

if TYPE_CHECKING:
    from distributed import Client

    from mzkern.cluster import Watch

_Result = TypeVar("_Result")

# Catching warnings and drawing figures are not safe in several threads of one process.
_ONE_CALL_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Workers:
    """A count of local processes, or the address or file of a scheduler, or none of these."""

    count: int | None = None
    scheduler: str | None = None
    scheduler_file: Path | None = None
    grace_seconds: float | None = None

    @property
    def on_cluster(self) -> bool:
        return self._joins or (self.count or 1) > 1

    @property
    def _joins(self) -> bool:
        return self.scheduler is not None or self.scheduler_file is not None

    @contextlib.contextmanager
    def client(self) -> "Iterator[Client]":
        """Start or join the cluster that was asked for, and make it the current one."""
        require("distributed", "--scheduler" if self._joins else "--workers")
        from mzkern.cluster import connect

        with connect(
            workers=self.count,
            scheduler=self.scheduler,
            scheduler_file=self.scheduler_file,
            grace_seconds=self.grace_seconds,
        ) as client:
            yield client

    def as_sent(self, value: Any) -> Any:
        """Make the paths in a value absolute for a worker, which has its own working directory."""
        return with_absolute_paths(value) if self.on_cluster else value

    def run(
        self, calls: Sequence[Callable[[], _Result]], *, in_order: bool = False
    ) -> Iterator[tuple[int, Callable[[], _Result]]]:
        """Yield each call's place, with a call that returns its result or raises its error.

        On a cluster the calls must pickle, and hold their paths ``as_sent``.
        """
        if not calls or not self.on_cluster:
            yield from enumerate(calls)
            return
        with self.client() as client:
            from mzkern.cluster import Watch

            watch = Watch(client)
            futures = [client.submit(_run_on_worker, call, pure=False) for call in calls]
            places = {future: place for place, future in enumerate(futures)}
            for group in [[future] for future in futures] if in_order else [futures]:
                for future in watch.as_completed(group):
                    yield places[future], functools.partial(_fetch, watch, future)


def worker_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say where the work runs, which reach the command as ``workers``."""

    @click.option(
        "--workers", type=COUNT, metavar="N", help="Processes of a local cluster.  [default: 1]"
    )
    @click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    @click.option(
        "--scheduler-file", type=PATH, metavar="FILE", help="The same, by the file that it wrote."
    )
    @click.option(
        "--grace",
        type=NOT_NEGATIVE,
        metavar="S",
        help="Fail once the cluster has had no worker for so many seconds.  [default: 60]",
    )
    @functools.wraps(command)
    def with_workers(
        workers: int | None,
        scheduler: str | None,
        scheduler_file: Path | None,
        grace: float | None,
        **rest: Any,
    ) -> None:
        ways = {"--workers": workers, "--scheduler": scheduler, "--scheduler-file": scheduler_file}
        if len(given := [flag for flag, value in ways.items() if value is not None]) > 1:
            raise click.UsageError(f"give {given[0]} or {given[1]}, not both")
        command(workers=Workers(workers, scheduler, scheduler_file, grace), **rest)

    return with_workers


def _run_on_worker(call: Callable[[], _Result]) -> tuple[_Result, list[str]]:
    """Run one call at a time in each process, on all of that worker's cores and no more."""
    from distributed import get_worker

    with _ONE_CALL_AT_A_TIME, noting_warnings() as notes:
        os.environ.setdefault("MZKERN_NUM_THREADS", str(get_worker().state.nthreads))
        result = call()
    return result, notes


def _fetch(watch: "Watch", future: Any) -> Any:
    """Return a result, free it on the cluster, and repeat here what the worker warned of."""
    [(result, notes)] = watch.gather([future])
    future.release()
    for note in notes:
        warnings.warn(note, MzkernWarning, stacklevel=2)
    return result
