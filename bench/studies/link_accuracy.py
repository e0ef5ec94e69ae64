"""Prints the tables of docs/link.md. Needs the public test data in $MZKERN_TEST_DATA."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mzkern.formula import Formula
from mzkern.io import read_pseudospectra, read_standards
from mzkern.signals import Pseudospectra
from mzkern.simulate import gc_run_pair
from mzkern.workflows.link import link_spectra

DATA = Path(os.environ["MZKERN_TEST_DATA"])
SEEDS = 5


def header(*titles: str) -> None:
    print(f"\n| {' | '.join(titles)} |\n|{'---|' * len(titles)}")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def skeletonema() -> None:
    """The 37 compounds of the paper's Table 3, from peak lists alone."""
    ei, ci = (read_pseudospectra(DATA / f"gc/{run}_spectra.csv") for run in ("EI", "CI"))
    standards = read_standards(DATA / "gc/retention_times.csv")
    truth = pd.read_csv(DATA / "gc/table3_truth.csv")
    rng = np.random.default_rng(0)

    def blurred(run: Pseudospectra) -> Pseudospectra:
        mz = run.mz * (1 + 2e-6 * rng.standard_normal(len(run.mz)))
        return Pseudospectra(mz, run.rt_min, run.intensity, run.group)

    def biased(run: Pseudospectra, ppm: float) -> Pseudospectra:
        return Pseudospectra(run.mz * (1 + 1e-6 * ppm), run.rt_min, run.intensity, run.group)

    cases: dict[str, tuple[Pseudospectra, Pseudospectra, dict[str, Any]]] = {
        "`--method msdecipher`": (ei, ci, {"standards": standards, "method": "msdecipher"}),
        "default, with standards": (ei, ci, {"standards": standards}),
        "default, without standards": (ei, ci, {}),
        "default, `--prior 0`": (ei, ci, {"prior": 0}),
        "default, EI masses 5 ppm low and CI 3 ppm high": (biased(ei, -5), biased(ci, 3), {}),
        "default, 2 ppm of noise added to every m/z": (blurred(ei), blurred(ci), {}),
    }
    header("37 compounds", "found", "rank 1", "formula right")
    for name, (hard, soft, options) in cases.items():
        found = truth.merge(link_spectra(hard, soft, **options).candidates, on="ei_id")
        found = found[(found["mz"] / found["mh_mz_observed"] - 1).abs() < 8e-6]
        found = found.drop_duplicates("compound")
        right = found["formula"] == found["mh_formula"]
        row(name, len(found), (found["rank"] == 1).sum(), right.sum())


def casmi() -> None:
    """Real fragment masses of underivatised standards, with no isotope peaks or heights."""
    peaks = pd.read_csv(DATA / "formula/casmi_annotated_peaks.tsv", sep="\t")
    peaks = peaks[peaks["precursor_type"] == "[M+H]+"]
    group, _ = pd.factorize(peaks["accession"])
    ions = [Formula(f"{each}H", 1) for each in peaks.groupby(group)["compound_formula"].first()]
    exact, numbers = np.array([ion.mz for ion in ions]), np.arange(len(ions))
    is_fragment = peaks["mz"] < exact[group] - 0.5
    mz, group = peaks["mz"][is_fragment].to_numpy(), group[is_fragment]
    measured = exact * (1 + 0.8e-6 * np.random.default_rng(0).standard_normal(len(exact)))
    hard = Pseudospectra(mz, 0.3 * group, np.ones(len(mz)), group)
    soft = Pseudospectra(measured, 0.3 * numbers, np.ones(len(exact)), numbers)

    elements = ("S", "P", "F", "Cl")
    header("formula right", "all", *(f"with {each}" for each in elements))
    for prior in (1, 0):
        links = link_spectra(hard, soft, align=False, prior=prior)
        best = links.candidates.query("rank == 1").set_index("ei_id")["formula"]
        tried = links.spectra["ei_id"]
        right = np.array([best.get(each) == str(ions[each]) for each in tried])
        subsets = [[element in ions[each].counts for each in tried] for element in elements]
        shares = (f"{right[kept].sum()} of {len(right[kept])}" for kept in [..., *subsets])
        row(f"`--prior {prior}`", *shares)


def simulated() -> None:
    header("simulated runs", "pesticides right", "other compounds right")
    cases = {
        "methane CI": {},
        "APCI": {"ionisation": "apci"},
        "field ionisation": {"ionisation": "fi"},
        "methane CI, 2 min later": {"shift_min": 2.0},
        "methane CI, errors of 2.5 ppm": {"error_ppm": 2.5},
    }
    for name, options in cases.items():
        results = []
        for seed in range(SEEDS):
            pair = gc_run_pair(seed=seed, **options)
            links = link_spectra(pair.ei, pair.ci, ionisation=options.get("ionisation", "methane"))
            best = links.candidates.query("rank == 1").set_index("ei_id")["formula"]
            results.append(pair.truth.assign(found=pair.truth["ei_id"].map(best)))
        result = pd.concat(results, ignore_index=True)
        right = (result["found"] == result["formula"]).groupby(result["paper_pesticide"])
        row(name, *(f"{right.sum()[kind]} of {right.size()[kind]}" for kind in (True, False)))


if __name__ == "__main__":
    skeletonema()
    casmi()
    simulated()
