"""Starts a local cluster, or joins one that is running."""

import contextlib
import logging
import os
from collections.abc import Iterator

import dask
from distributed import Client, LocalCluster, get_client, get_worker

from mzkern._arguments import as_integer
from mzkern._runtime import resolve_threads

_THREAD_VARIABLES = (
    "MZKERN_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)
_WORKER_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connect(
    *, workers: int | None = None, scheduler: str | None = None, memory_limit: str | int = "auto"
) -> Iterator[Client]:
    """Yield a client, which is the current one inside the block.

    Args:
        workers: Start so many processes on this machine, listening on loopback only. They share
            its cores, so that their threads never outnumber them. The default is one a core.
        scheduler: Or join the cluster at this address.
        memory_limit: For each local worker, such as ``"1GB"``. Beyond it, data spills to disk.
    """
    if scheduler is None:
        with _local_cluster(workers, memory_limit) as cluster, Client(cluster) as client:
            yield client
        return
    if workers is not None:
        raise ValueError("give workers or scheduler, not both")
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield client


@contextlib.contextmanager
def _local_cluster(workers: int | None, memory_limit: str | int) -> Iterator[LocalCluster]:
    cores = resolve_threads(None)
    count = cores if workers is None else as_integer(workers, "workers", minimum=1)
    share = dict.fromkeys(_THREAD_VARIABLES, str(max(cores // count, 1)))
    environment = {**dask.config.get(_WORKER_ENVIRONMENT), **share}
    before = {name: os.environ.get(name) for name in environment}
    try:
        with (
            dask.config.set({_WORKER_ENVIRONMENT: environment}),
            LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                memory_limit=memory_limit,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.ERROR,
            ) as cluster,
        ):
            yield cluster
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
