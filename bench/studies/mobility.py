"""Prints the tables of docs/accuracy.md: how often simulated isomers pass the paper's three tests.

Usage: python bench/studies/mobility.py [--seeds N] [--first SEED] [CASE...]
"""

import argparse
import os
import time
import warnings
from pathlib import Path
from typing import Any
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
    "nine background species of 8 to 150 ions": (
        {"background": 9, "background_ions": (8, 150)},
        False,
    ),
    "one species, 30% lost to dead time": ({"isomers": 1, "dead_time": 0.3}, False),
    "one species, arrival by m/z over 0.5 bin": ({"isomers": 1, "arrival_spread": 0.5}, False),
    "two isomers, 1 bin, with both": ({"dead_time": 0.3, "arrival_spread": 0.5}, False),
    "10:1, 0.4 bin": ({"second": 0.1, "separation": 0.4}, False),
    "30:1, 1 bin": ({"second": 1 / 30}, False),
    "10:1, 2 bins, all fragments shared": ({"second": 0.1, "separation": 2.0, "shared": 40}, False),
}
METHODS = ("auto", "als", "simplisma")


def trial(seed: int, arguments: dict[str, Any], is_told: bool) -> list[float]:
    """Return whether each method passes, and of the default whether it found the true count, and
    the last isomer's share of the isomers' intensity over its true share."""
    truth = mobility_mixture(seed=seed, **arguments)
    pure = {str(isomer): truth.pure(isomer) for isomer in range(truth.isomers)}
    count = len(truth.apexes)
    # All methods start from the same search for the count and the ions, so it is run only once.
    searches: dict[bytes, object] = {}

    def search_once(matrix: np.ndarray, *settings: object) -> object:
        if (key := matrix.tobytes()) not in searches:
            searches[key] = fit_shapes(matrix, *settings)
        return searches[key]

    with mock.patch("mzkern.workflows.mobility._analysis.fit_shapes", search_once):
        results = [
            mobility.resolve(
                truth.traces, n_components=count if is_told else None, method=method, threads=1
            )
            for method in METHODS
        ]
    passes = [
        mobility.validate(result, pure).passed and (count > 1 or len(result.components) == 1)
        for result in results
    ]
    default = results[0]
    found = [
        default.components[verdict.component - 1].intensity if verdict.component else 0.0
        for verdict in mobility.validate(default, pure).verdicts
    ]
    true = [isomer.intensity.sum() for isomer in pure.values()]
    is_counted = sum(window.n_found for window in default.windows) == count
    return [*passes, is_counted, found[-1] / sum(found) / (true[-1] / sum(true))]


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

    print(
        "| simulated case | default | `als` | `simplisma`, the paper's | true count found "
        "| amount, median | amount within 20% |\n|---|---|---|---|---|---|---|"
    )
    for row, (name, case) in enumerate(CASES.items(), start=1):
        if row in (options.cases or [row]):
            seeds = range(options.first, options.first + options.seeds)
            *outcomes, amounts = np.transpose([trial(seed, *case) for seed in seeds])
            shares = [
                *np.mean(outcomes, axis=1),
                np.median(amounts),
                np.mean(abs(amounts - 1) < 0.2),
            ]
            print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)
    if (folder := os.environ.get("MZKERN_TEST_DATA")) and not options.cases:
        print_peptides(Path(folder, "unmixing", "peptides_mobility.npz"))


if __name__ == "__main__":
    main()
