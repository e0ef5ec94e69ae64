"""Waits for a cluster's results, and gives up in good time if nobody is there to compute them."""

import asyncio
import concurrent.futures
import logging
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask
from distributed import Client, KilledWorker

from mzkern._arguments import as_number

GRACE_KEY = "mzkern.grace-seconds"
# A worker that Dask restarts is back within seconds; a new allocation may take hours.
_DEFAULT_GRACE_SECONDS = 60.0
_POLL_SECONDS = 1.0

# Not a warning: callers collect those until the work has ended, and this is news for now.
log = logging.getLogger("mzkern.cluster")


class ClusterLostError(ConnectionError):
    """The scheduler is gone, or has been without workers for the whole grace period."""


def grace_seconds() -> float:
    """Return how long to wait for a worker, which Dask's configuration may set."""
    return as_number(dask.config.get(GRACE_KEY, _DEFAULT_GRACE_SECONDS), GRACE_KEY, minimum=0)


class Watch:
    """The waits of one computation on a client.

    Attributes:
        rescue: Called as soon as the cluster is lost. It saves what it can, and says what.
    """

    def __init__(self, client: Client) -> None:
        self._client, self._grace = client, grace_seconds()
        self._deserted_at: float | None = None
        self.rescue: Callable[[], str] = lambda: ""

    def workers(self) -> dict[str, int]:
        """Return the threads of each worker."""
        try:
            if self._client.status == "running":
                return dict(self._client.nthreads())
        except OSError as error:
            raise self._lost("the Dask scheduler no longer answers") from error
        raise self._lost("the Dask scheduler no longer answers")

    def gather(self, futures: Sequence[Any]) -> list[Any]:
        """Return the results, as ``Client.gather`` does."""

        async def fetch() -> Any:
            return await self._client.gather(list(futures), asynchronous=True)

        loop: Any = self._client.loop
        fetching = asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([fetching], _POLL_SECONDS).done:
                self._check()
            self._deserted_at = None
            return list(fetching.result())
        except KilledWorker as error:
            raise self._lost(
                "one task saw several workers die, as when memory or their allocation runs out"
            ) from error
        except concurrent.futures.CancelledError as error:
            self.workers()
            raise self._lost(f"the cluster dropped the work ({error})") from error
        finally:
            # This ends the fetch too. Cancelling it would leave Dask's own waits to log errors.
            for future in () if fetching.done() else futures:
                future.release()

    def as_completed(self, futures: Sequence[Any]) -> Iterator[Any]:
        """Yield each future once it has a result or an error."""
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(done.put)
        left = len(futures)
        while left:
            try:
                future = done.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._check()
                continue
            if future.cancelled():
                self.workers()
            left, self._deserted_at = left - 1, None
            yield future

    def _check(self) -> None:
        if self.workers():
            if self._deserted_at is not None:
                log.warning("the cluster has workers again")
            self._deserted_at = None
            return
        if self._deserted_at is None:
            self._deserted_at = time.monotonic()
            log.warning(
                f"the cluster has no workers; waiting {self._grace:g} s for one{self._rescued()}"
            )
        if time.monotonic() - self._deserted_at >= self._grace:
            raise self._lost(
                f"the cluster has had no workers for {self._grace:g} s, as when an allocation has "
                "ended or is still queued (--grace or DASK_MZKERN__GRACE_SECONDS sets this time)"
            )

    def _lost(self, cause: str) -> ClusterLostError:
        return ClusterLostError(cause + self._rescued())

    def _rescued(self) -> str:
        return f"; {saved}" if (saved := self.rescue()) else ""
