"""Timing, memory and the report row that all workloads share."""

import gc
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

Call = Callable[[], Any]

# run.py --cpu-time makes this time.process_time, which other work on the machine hardly moves.
clock: Callable[[], float] = time.perf_counter


@dataclass(frozen=True)
class Row:
    """One comparison. Times are in seconds; ``goal`` is the least ``peer / ours`` to reach."""

    name: str
    ours: float
    peer: float
    peer_name: str
    goal: float | None = None
    two_threads: float | None = None  # our time with two threads
    scaling_goal: float | None = None
    limit: float | None = None  # the time of the work that no method can avoid
    peak_bytes: int | None = None
    note: str = ""


class WrongAnswerError(Exception):
    """Our answer and the peer's differ, so no time counts."""


def check(holds: object, what: str) -> None:
    """Stop the workload unless the answers agree."""
    if not holds:
        raise WrongAnswerError(what)


def race(*calls: Call, rounds: int = 5, seconds: float = 4.0) -> list[float]:
    """Run the calls in turn and return the best time of each.

    Short calls repeat for more than ``rounds``, until ``seconds / 3`` have passed. Long ones stop
    after ``seconds``, with two rounds at the least. A call that takes over ``seconds / 2``
    averages its own noise, and runs once.
    """
    best = [math.inf] * len(calls)
    spent, done = 0.0, 0
    while pending := [place for place, least in enumerate(best) if not done or least < seconds / 2]:
        for place in pending:
            before = clock()
            result = calls[place]()
            taken = clock() - before
            del result
            best[place] = min(best[place], taken)
            spent += taken if taken < seconds / 2 else 0
        done += 1
        if (done >= rounds and spent > seconds / 3) or (done >= 2 and spent > seconds):
            break
    return best


def race_tenfold(tenth: Call, whole: Call) -> tuple[float, float]:
    """Return the times of a tenth of the work and of all of it.

    The tenth is a mean of ten, since a shorter stretch would find a quieter moment.
    """
    ten, one = race(lambda: [tenth() is None for _ in range(10)], whole, rounds=2, seconds=20)
    return ten / 10, one


def race_threads(ours: Callable[..., Any], *others: Call, **limits: Any) -> list[float]:
    """Race ``ours(threads=1)``, ``ours(threads=2)`` and the others. CPU time skips the second."""
    one, two = partial(ours, threads=1), partial(ours, threads=2)
    if clock is time.perf_counter:
        return race(one, two, *others, **limits)
    first, *rest = race(one, *others, **limits)
    return [first, first, *rest]


def peak_memory(call: Call) -> int | None:
    """Return how far a call raises the resident memory, its result included. Linux only."""

    def kilobytes(field: str) -> int:
        found = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
        return int(found[1]) if found else 0

    gc.collect()
    try:
        _return_freed_memory()
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    except (OSError, AttributeError):
        return None
    before = kilobytes("VmRSS")
    result = call()
    peak = kilobytes("VmHWM")
    del result
    return 1024 * max(peak - before, 0)


def _return_freed_memory() -> None:
    """Memory that malloc holds on to would be reused, and hide what the call needs."""
    import ctypes

    ctypes.CDLL(None).malloc_trim(0)
