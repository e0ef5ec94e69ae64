"""Run the benchmarks: ``python bench/run.py [NAME...]``.

Each module in ``workloads/`` has ``WORKLOADS``, which run by default, and may have ``ON_REQUEST``,
which run only when named. Both map a name to a function that yields rows. A module's own name
selects all of its default workloads.
"""

import argparse
import importlib
import os
import platform
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from harness import Row

Workload = Callable[[], Iterable[Row]]

_COLUMNS = ("work", "ours", "peer", "ratio", "goal", "2 threads", "of limit", "memory", "note")


def _discover() -> tuple[dict[str, Workload], dict[str, list[str]]]:
    """Return every workload by name, and the default ones by module."""
    workloads, defaults = {}, {}
    for path in sorted(Path(__file__).with_name("workloads").glob("[!_]*.py")):
        module = importlib.import_module(f"workloads.{path.stem}")
        workloads |= module.WORKLOADS | getattr(module, "ON_REQUEST", {})
        defaults[path.stem] = list(module.WORKLOADS)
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


def main() -> int:
    """Print a Markdown table. The exit status is 1 if a goal was missed."""
    # One thread against one thread, and BLAS on its best kernels. NumPy reads these on import.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "MZKERN_NUM_THREADS"):
        os.environ.pop(variable, None)
    import mzkern

    workloads, defaults = _discover()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(defaults | workloads))
    asked = parser.parse_args().names or list(defaults)
    if unknown := [name for name in asked if name not in workloads and name not in defaults]:
        parser.error(f"no workload is called {', '.join(unknown)}")

    isa = mzkern.runtime_info().isa
    print(f"mzkern {mzkern.__version__}, {isa}, Python {platform.python_version()}\n")
    print(f"| {' | '.join(_COLUMNS)} |\n|{'---|' * len(_COLUMNS)}")
    missed = False
    for name in (each for word in asked for each in defaults.get(word, [word])):
        for row in workloads[name]():
            print(f"| {' | '.join(_cells(row))} |", flush=True)
            missed |= any(_misses(row))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
