"""Starts a local cluster, or joins one that is running."""

import contextlib
import json
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path

import dask
from distributed import Client, LocalCluster, get_client, get_worker

from mzkern._arguments import as_integer, as_number
from mzkern._errors import InputError
from mzkern._runtime import resolve_threads
from mzkern._typing import PathLike
from mzkern.cluster import _watch

_THREAD_VARIABLES = (
    "MZKERN_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)
_WORKER_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
_CONNECT_SECONDS = 10
_FILE_POLL_SECONDS = 0.2


@contextlib.contextmanager
def connect(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    memory_limit: str | int = "auto",
    scheduler_file: PathLike | None = None,
    grace_seconds: float | None = None,
) -> Iterator[Client]:
    """Yield a client, which is the current one inside the block.

    Args:
        workers: Start so many processes on this machine, listening on loopback only. They share
            its cores, so that their threads never outnumber them. The default is one a core.
        scheduler: Or join the cluster at this address.
        memory_limit: For each local worker, such as ``"1GB"``. Beyond it, data spills to disk.
        scheduler_file: Or join the cluster whose scheduler wrote this file.
        grace_seconds: How long to wait for that file, and for a worker whenever there is none,
            before ``ConnectionError`` is raised. The default is 60.
    """
    ways = {"workers": workers, "scheduler": scheduler, "scheduler_file": scheduler_file}
    if len(given := [name for name, value in ways.items() if value is not None]) > 1:
        raise ValueError(f"give {given[0]} or {given[1]}, not both")
    with contextlib.ExitStack() as stack:
        if grace_seconds is not None:
            grace = as_number(grace_seconds, "grace_seconds", minimum=0)
            stack.enter_context(dask.config.set({_watch.GRACE_KEY: grace}))
        if scheduler_file is not None:
            scheduler = _address_in(Path(scheduler_file))
        if scheduler is None:
            client = Client(stack.enter_context(_local_cluster(workers, memory_limit)))
        else:
            client = _join(scheduler)
        yield stack.enter_context(client)


def _join(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error


def _address_in(path: Path) -> str:
    """Read a scheduler's file. Dask itself would wait for ever if it is not there."""

    def is_written() -> bool:
        return path.exists() and path.stat().st_size > 0

    grace, begun = _watch.grace_seconds(), time.monotonic()
    if not is_written():
        _watch.log.warning(f"{path} is not there yet; waiting {grace:g} s for the scheduler")
    while not is_written():
        if time.monotonic() - begun >= grace:
            raise ConnectionError(f"{path}: no scheduler wrote this file within {grace:g} s")
        time.sleep(_FILE_POLL_SECONDS)
    try:
        return str(json.loads(path.read_bytes())["address"])
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: this is no file of 'dask scheduler --scheduler-file'") from None


@contextlib.contextmanager
def _local_cluster(workers: int | None, memory_limit: str | int) -> Iterator[LocalCluster]:
    cores = resolve_threads(None)
    count = cores if workers is None else as_integer(workers, "workers", minimum=1)
    share = dict.fromkeys(_THREAD_VARIABLES, str(max(cores // count, 1)))
    environment = {**dask.config.get(_WORKER_ENVIRONMENT), **share}
    before = {name: os.environ.get(name) for name in environment}
    try:
        with dask.config.set({_WORKER_ENVIRONMENT: environment}):
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                memory_limit=memory_limit,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.ERROR,
            )
            try:
                yield cluster
            finally:
                # On a busy machine a worker may be slow to go, which must not fail finished work.
                with contextlib.suppress(TimeoutError):
                    cluster.close()
    finally:
        # Dask hands the variables to its workers by setting them in this process.
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def current_client() -> Client | None:
    """Return the client that Dask would use. A task has none: it would wait for its own worker."""
    with contextlib.suppress(ValueError):
        get_worker()
        return None
    with contextlib.suppress(ValueError):
        return get_client()
    return None
