"""What importing the package costs, beside importing NumPy."""

import subprocess
import sys
from collections.abc import Iterator

from harness import Row

ROUNDS = 25


def _import_seconds(module: str) -> float:
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return float(
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    )


def import_cost() -> Iterator[Row]:
    times = [(_import_seconds("mzkern"), _import_seconds("numpy")) for _ in range(ROUNDS)]
    ours, numpy = map(min, zip(*times, strict=True))
    note = f"{ours / numpy:.2f}x its time; at most 1.5x"
    yield Row("import", ours, numpy, "import numpy", 1 / 1.5, note=note)


WORKLOADS = {"import": import_cost}
