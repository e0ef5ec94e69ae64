"""Prints the accuracy tables of docs/ambient.md. The last needs MZKERN_TEST_DATA."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from mzkern import io, simulate
from mzkern.workflows import ambient

SEEDS = range(20)
SCAN_RATES = (7.0, 3.5, 1.4, 0.7)
HEATING_S = 30.0  # the paper's window
OWN_NOISE, WANDER_S = (0.02, 0.04, 0.08), 3.0
METHODS = ("default", "`--rule paper --grouping lag`", "the paper's plain rule")


def scores(truth: np.ndarray, background: np.ndarray, groups: np.ndarray) -> list[float]:
    """Background removed, analyte ions kept, and the Rand index, in which a lost ion is alone."""
    analyte = truth >= 0
    labels = np.where(background, np.arange(len(truth)) + 0.5, groups).astype(str)
    rand = adjusted_rand_score(truth[analyte], labels[analyte])
    return [100 * background[~analyte].mean(), 100 * (~background[analyte]).mean(), rand]


def simulated(seed: int, scan_rate: float) -> list[list[float]]:
    run = simulate.ambient_run(seed=seed, scan_rate=scan_rate)
    ours = ambient.analyse(run.traces)
    carbaryl = run.mz[run.names.index("carbaryl")]
    paper = ambient.analyse(
        run.traces, reference=carbaryl, window=HEATING_S, lowpass=0.5, rule="paper", grouping="lag"
    )
    whole_scans = np.rint(paper.correlation.lag * scan_rate) + 0.0  # + 0.0 turns -0.0 into 0.0
    return [
        scores(run.compound, ours.background, ours.group),
        scores(run.compound, paper.background, paper.group),
        scores(run.compound, paper.background, whole_scans),
    ]


def print_simulated() -> None:
    print("| scans/s | method | background removed | analyte ions kept | adjusted Rand index |")
    print("|---|---|---|---|---|")
    for rate in SCAN_RATES:
        table = np.array([simulated(seed, rate) for seed in SEEDS])
        for method, mean, worst in zip(METHODS, table.mean(axis=0), table.min(axis=0), strict=True):
            print(
                f"| {rate:g} | {method} | {mean[0]:.1f}% ({worst[0]:.1f}) "
                f"| {mean[1]:.1f}% ({worst[1]:.1f}) | {mean[2]:.2f} ({worst[2]:.2f}) |"
            )


def with_own_noise(seed: int, share: float) -> list[float]:
    """The Rand index with the default and with a fixed tolerance, if each ion wanders by itself."""
    run = simulate.ambient_run(seed=seed, background_ions=0)
    values = run.traces.intensity
    memory = np.exp(-np.diff(run.traces.axis).mean() / WANDER_S)
    wander = np.random.default_rng(seed).standard_normal(values.shape)
    for scan in range(1, len(wander)):
        wander[scan] = memory * wander[scan - 1] + np.sqrt(1 - memory**2) * wander[scan]
    traces = dataclasses.replace(run.traces, intensity=values * np.exp(share * wander))
    results = (ambient.analyse(traces, shape_tolerance=given) for given in (None, 0.05))
    return [adjusted_rand_score(run.compound, result.group) for result in results]


def print_own_noise() -> None:
    print("\n| own noise | default | `--shape-tolerance 0.05` |")
    print("|---|---|---|")
    for share in OWN_NOISE:
        table = np.array([with_own_noise(seed, share) for seed in SEEDS])
        cells = (f"{column.mean():.2f} ({column.min():.2f})" for column in table.T)
        print(f"| {share:.0%} | {' | '.join(cells)} |")


def print_flow_injection(folder: Path) -> None:
    traces = io.read_traces(folder / "C100A.mzML")
    labels = pd.read_csv(folder / "C100A_labels.csv").groupby("origin")["mz"]
    spiked = pd.read_csv(folder / "plasMols.csv")["mass_M+H"]
    lists = (labels.get_group("background"), labels.get_group("sample"), spiked)
    errors = [1e6 * np.abs(traces.mz / mz.to_numpy()[:, None] - 1) for mz in lists]
    ions = [ppm.argmin(axis=1)[ppm.min(axis=1) < 5] for ppm in errors]
    print("\n| options | background removed | sample ions kept | spiked compounds kept |")
    print("|---|---|---|---|")
    for name, result in {
        "none": ambient.analyse(traces),
        "`--rule paper`": ambient.analyse(traces, rule="paper"),
        "`--rule paper --window 45`": ambient.analyse(traces, rule="paper", window=45),
    }.items():
        right = [result.background[ions[0]], *(~result.background[found] for found in ions[1:])]
        print(f"| {name} | {' | '.join(f'{hits.sum()} of {len(hits)}' for hits in right)} |")


if __name__ == "__main__":
    print_simulated()
    print_own_noise()
    if data := os.environ.get("MZKERN_TEST_DATA"):
        print_flow_injection(Path(data, "ambient"))
