"""Timing, memory and the report row that all workloads share."""

import gc
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Call = Callable[[], Any]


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


def race(*calls: Call, rounds: int = 5, seconds: float = 6.0) -> list[float]:
    """Run the calls in turn and return the best time of each.

    Short calls repeat for more than ``rounds``, until ``seconds / 3`` have passed. Long ones stop
    after ``seconds``, with two rounds at the least.
    """
    best = [math.inf] * len(calls)
    start = time.perf_counter()
    done = 0
    while True:
        for place, call in enumerate(calls):
            before = time.perf_counter()
            result = call()
            best[place] = min(best[place], time.perf_counter() - before)
            del result
        done += 1
        spent = time.perf_counter() - start
        if (done >= rounds and spent > seconds / 3) or (done >= 2 and spent > seconds):
            return best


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
