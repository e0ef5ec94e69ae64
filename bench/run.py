"""Run the benchmarks: ``python bench/run.py [NAME...]``.

Each module in ``workloads/`` has ``WORKLOADS``, which run by default, and may have ``ON_REQUEST``,
which run only when named. Both map a name to a function that yields rows. A module's own name
selects all of its default workloads, and ``kernels`` those of the three kernels.
"""

import argparse
import importlib
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import harness
from harness import Row

Workload = Callable[[], Iterable[Row]]

_COLUMNS = ("work", "ours", "peer", "ratio", "goal", "2 threads", "of limit", "memory", "note")
_KERNELS = ("correlation", "formula", "nnls", "unmixing")
# What holds each peer to an instruction set: MKL, OpenBLAS, NumPy and Numba.
_PEERS_ON = {
    "avx2": {
        "MKL_ENABLE_INSTRUCTIONS": "AVX2",
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "",
    }
}


def _discover() -> tuple[dict[str, Workload], dict[str, list[str]]]:
    """Return every workload by name, and the default ones by module."""
    workloads, defaults = {}, {}
    for path in sorted(Path(__file__).with_name("workloads").glob("[!_]*.py")):
        module = importlib.import_module(f"workloads.{path.stem}")
        workloads |= module.WORKLOADS | getattr(module, "ON_REQUEST", {})
        defaults[path.stem] = list(module.WORKLOADS)
    defaults["kernels"] = [name for module in _KERNELS for name in defaults[module]]
    return workloads, defaults


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def _misses(row: Row) -> tuple[bool, bool]:
    """Tell whether a row falls short of its ratio, and of its scaling."""
    scaling = row.ours / row.two_threads if row.two_threads else 0.0
    return row.peer / row.ours < (row.goal or 0), scaling < (row.scaling_goal or 0)


def _cells(row: Row) -> list[str]:
    slow, unscaled = (" MISSED" if missed else "" for missed in _misses(row))
    return [
        row.name,
        _duration(row.ours),
        f"{row.peer_name} {_duration(row.peer)}",
        f"{float(f'{row.peer / row.ours:.3g}'):g}x",
        f"{row.goal:.3g}x{slow}" if row.goal else "",
        f"{row.ours / row.two_threads:.2f}x{unscaled}" if row.two_threads else "",
        f"{row.ours / row.limit:.1f}x" if row.limit else "",
        "" if row.peak_bytes is None else f"{row.peak_bytes / 1e6:.1f} MB",
        row.note,
    ]


def _set_environment(isa: str | None) -> None:
    """One thread against one thread, each on its best kernels. Libraries read these on import."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "MZKERN_NUM_THREADS"):
        os.environ.pop(variable, None)
    if isa:
        os.environ.update(_PEERS_ON[isa], MZKERN_ISA=isa)


def main() -> int:
    """Print a Markdown table. The exit status is 1 if a goal was missed."""
    parser = argparse.ArgumentParser(description=__doc__, add_help=False)
    parser.add_argument("--isa", choices=_PEERS_ON, help="hold us and the peers to this set")
    parser.add_argument(
        "--cpu-time",
        action="store_true",
        help="time by this process's CPU time, on a busy machine; not for rows that start others",
    )
    _set_environment(parser.parse_known_args()[0].isa)
    import mzkern

    workloads, defaults = _discover()
    parser.add_argument("-h", "--help", action="help")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(defaults | workloads))
    arguments = parser.parse_args()
    if arguments.cpu_time:
        harness.clock = time.process_time
    asked = arguments.names or [module for module in defaults if module != "kernels"]
    if unknown := [name for name in asked if name not in workloads and name not in defaults]:
        parser.error(f"no workload is called {', '.join(unknown)}")

    isa = mzkern.runtime_info().isa
    print(f"mzkern {mzkern.__version__}, {isa}, Python {platform.python_version()}", end="")
    print(", CPU time\n" if arguments.cpu_time else "\n")
    print(f"| {' | '.join(_COLUMNS)} |\n|{'---|' * len(_COLUMNS)}")
    missed = False
    for name in (each for word in asked for each in defaults.get(word, [word])):
        for row in workloads[name]():
            if arguments.cpu_time:  # a second thread saves no CPU time
                row = replace(row, two_threads=None, scaling_goal=None)
            print(f"| {' | '.join(_cells(row))} |", flush=True)
            missed |= any(_misses(row))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
