"""Prints the accuracy tables of ambient. Those of real data need MZKERN_TEST_DATA."""

import dataclasses
import os
from collections.abc import Callable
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
REPLICATES = [
    ("C100B", "C100A", "positive"),
    ("grass_30", "grass_31", "positive"),
    ("grass_30", "grass_31", "negative"),
    ("two_ranges_plasma_10", "two_ranges_plasma_11", "positive"),
    ("two_ranges_plasma_10", "two_ranges_plasma_11", "negative"),
]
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


def bent(response: Callable[[np.ndarray], np.ndarray]) -> Callable[[int], simulate.AmbientRun]:
    """A run whose detector has this response to the share of the strongest signal."""

    def run_of(seed: int) -> simulate.AmbientRun:
        run = simulate.ambient_run(seed=seed)
        top = run.traces.intensity.max()
        recorded = top * response(run.traces.intensity / top)
        return dataclasses.replace(run, traces=dataclasses.replace(run.traces, intensity=recorded))

    return run_of


EFFECTS: dict[str, Callable[[int], simulate.AmbientRun]] = {
    "none": lambda seed: simulate.ambient_run(seed=seed),
    "background drifts by 50%": lambda seed: simulate.ambient_run(seed=seed, drift=0.5),
    "response levels off at 30% of the top": bent(lambda x: -0.3 * np.expm1(-x / 0.3)),
    "response levels off at 5% of the top": bent(lambda x: -0.05 * np.expm1(-x / 0.05)),
    "hard ceiling at 10% of the top": bent(lambda x: np.minimum(x, 0.1)),
    "dead time takes 75% of the top": bent(lambda x: x / (1 + 3 * x)),
    "fragments double in 10 s": lambda seed: simulate.ambient_run(seed=seed, fragment_growth=2),
}


def print_effects() -> None:
    """A compound is whole if all its ions are kept, and in one group."""
    print("\n| effect | background removed | analyte ions kept | Rand index | compounds whole |")
    print("|---|---|---|---|---|")
    for name, run_of in EFFECTS.items():
        rows = []
        for run in map(run_of, SEEDS):
            result = ambient.analyse(run.traces)
            groups = [result.group[run.compound == number] for number in range(len(run.names))]
            whole = np.mean([0 < each.min() == each.max() for each in groups])
            rows.append([*scores(run.compound, result.background, result.group), 100 * whole])
        removed, kept, rand, whole = np.mean(rows, axis=0)
        print(f"| {name} | {removed:.1f}% | {kept:.1f}% | {rand:.2f} | {whole:.0f}% |")


def matches(mz: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of ``wanted`` are in ``mz`` within 5 ppm, and where."""
    nearest = np.abs(mz - wanted[:, None]).argmin(axis=1)
    is_there = np.abs(mz[nearest] / wanted - 1) < 5e-6
    return is_there, nearest[is_there]


def print_replicates(folder: Path) -> None:
    print("\n| run | ions | kept | 13C partners kept | agrees with its replicate | RSD of areas |")
    print("|---|---|---|---|---|---|")
    for *names, polarity in REPLICATES:
        paths = [next(folder.glob(f"{name}.mzML*")) for name in names]
        result, other = (ambient.analyse(io.read_traces(p, polarity=polarity)) for p in paths)
        _, partners = matches(result.mz, result.mz[~result.background] + 1.003355)
        is_shared, twins = matches(other.mz, result.mz)
        agree = result.background[is_shared] == other.background[twins]
        scatter = ambient.compare([result, other]).query("runs_kept == 2")["rsd_percent"].median()
        print(
            f"| `{names[0]}`, {polarity} | {len(result.mz):,} | {(~result.background).mean():.0%} "
            f"| {(~result.background[partners]).mean():.1%} | {agree.mean():.1%} | {scatter:.0f}% |"
        )


def print_flow_injection(folder: Path) -> None:
    traces = io.read_traces(folder / "C100A.mzML")
    labels = pd.read_csv(folder / "C100A_labels.csv").groupby("origin")["mz"]
    spiked = pd.read_csv(folder / "plasMols.csv")["mass_M+H"]
    lists = (labels.get_group("background"), labels.get_group("sample"), spiked)
    ions = [matches(traces.mz, mz.to_numpy())[1] for mz in lists]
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
    print_effects()
    if data := os.environ.get("MZKERN_TEST_DATA"):
        print_flow_injection(Path(data, "ambient"))
        print_replicates(Path(data, "ambient"))
