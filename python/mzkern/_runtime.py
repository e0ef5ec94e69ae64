"""Which instruction set, and how many threads, the kernels use."""

import os
from dataclasses import dataclass

from mzkern._arguments import as_integer
from mzkern._core import runtime as _native

# More than any machine has; it keeps a slip of the keyboard from starting millions of threads.
_MAX_THREADS = 1024


@dataclass(frozen=True)
class RuntimeInfo:
    """How the kernels run in this process. ``threads`` is what ``threads=None`` means."""

    isa: str
    vector_bits: int
    available_isas: tuple[str, ...]
    threads: int


def runtime_info() -> RuntimeInfo:
    """Report the instruction set in use and the default number of threads."""
    return RuntimeInfo(
        isa=_native.active_isa(),
        vector_bits=8 * _native.active_vector_bytes(),
        available_isas=tuple(_native.available_isas()),
        threads=resolve_threads(None),
    )


def resolve_threads(threads: int | None) -> int:
    """Turn a ``threads`` argument into a count."""
    if threads is None:
        threads = _threads_from_environment() or _usable_cpus()
    return min(as_integer(threads, "threads", minimum=1), _MAX_THREADS)


def _threads_from_environment() -> int | None:
    if own := os.environ.get("MZKERN_NUM_THREADS", "").strip():
        if not own.isdecimal() or int(own) < 1:
            raise ValueError(f"MZKERN_NUM_THREADS must be a positive integer, not {own!r}")
        return int(own)
    # OpenMP allows a list, outermost level first. A bad value is for its owner to report.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(outermost) if outermost.isdecimal() else None


def _usable_cpus() -> int:
    from mzkern._cgroup import cgroup_cpus  # pathlib is slow to import

    affinity = getattr(os, "sched_getaffinity", None)
    cpus = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(cpus, cgroup_cpus() or cpus)


def _apply_forced_isa() -> None:
    if forced := os.environ.get("MZKERN_ISA", "").strip().lower():
        try:
            _native.select_isa(forced)
        except ValueError as error:
            raise ValueError(f"MZKERN_ISA: {error}") from None


_apply_forced_isa()
