"""Prints the tables of docs/mobility.md: how often simulated isomers pass the paper's three tests.

Usage: python bench/studies/mobility.py [--seeds N] [--first SEED] [CASE...]
"""

import argparse
import os
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

from mzkern import MzkernWarning, io
from mzkern.simulate import mobility_mixture
from mzkern.workflows import mobility
from mzkern.workflows.mobility._shapes import fit_shapes

# Name: the simulator's arguments, and whether the solver is told the count.
CASES = {
    "two isomers, 0.4 bin apart": ({"separation": 0.4}, False),
    "two isomers, 1 bin": ({}, False),
    "two isomers, 2 bins": ({"separation": 2.0}, False),
    "one species": ({"isomers": 1}, False),
    "nine background species, 1 bin": ({"background": 9}, False),
    "nine background species, 1 bin, count given": ({"background": 9}, True),
    "the same, tailing by 1 bin, count given": ({"background": 9, "tailing": 1.0}, True),
}
METHODS = ("auto", "als", "simplisma")


def trial(seed: int, arguments: dict[str, float], is_told: bool) -> list[bool]:
    """Return whether each method passes, and whether the default found the true count."""
    truth = mobility_mixture(seed=seed, **arguments)
    pure = {str(isomer): truth.pure(isomer) for isomer in range(truth.isomers)}
    count = len(truth.apexes)
    # All methods start from the same search for the count and the ions, so it is run only once.
    searches: dict[bytes, object] = {}

    def search_once(matrix: np.ndarray, *settings: object) -> object:
        if (key := matrix.tobytes()) not in searches:
            searches[key] = fit_shapes(matrix, *settings)
        return searches[key]

    with mock.patch("mzkern.workflows.mobility._resolve.fit_shapes", search_once):
        results = [
            mobility.resolve(truth.traces, n_components=count if is_told else None, method=method)
            for method in METHODS
        ]
    passes = [
        mobility.validate(result, pure).passed and (count > 1 or len(result.components) == 1)
        for result in results
    ]
    return [*passes, sum(window.n_found for window in results[0].windows) == count]


def print_peptides(path: Path) -> None:
    traces = io.read_traces(path)
    start = time.perf_counter()
    result = mobility.resolve(traces, windows=[(98, 146)], threads=1)
    print(f"\nRows 98-146 of {path.name}, in {time.perf_counter() - start:.1f} s:")
    print(result.to_frame("windows").T, result.to_frame().round(2).to_string(index=False), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=int, help="rows to run, from 1; by default all")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=2000, help="lower seeds served development")
    options = parser.parse_args()
    warnings.simplefilter("ignore", MzkernWarning)

    print("| simulated case | default | `als` | `simplisma`, the paper's | true count found |")
    print("|---|---|---|---|---|")
    for row, (name, case) in enumerate(CASES.items(), start=1):
        if row in (options.cases or [row]):
            seeds = range(options.first, options.first + options.seeds)
            shares = np.mean([trial(seed, *case) for seed in seeds], axis=0)
            print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)
    if (folder := os.environ.get("MZKERN_TEST_DATA")) and not options.cases:
        print_peptides(Path(folder, "unmixing", "peptides_mobility.npz"))


if __name__ == "__main__":
    main()
