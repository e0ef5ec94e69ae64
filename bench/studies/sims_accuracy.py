"""Prints the tables of docs/sims.md: ranking, recalibration and decoys. Needs MZKERN_TEST_DATA."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyteomics.mass import Composition

from mzkern import Formula, find_formulas
from mzkern.io import read_calibrants, read_peaks
from mzkern.signals import PeakList
from mzkern.simulate import deposit
from mzkern.workflows import sims

DATA = Path(os.environ["MZKERN_TEST_DATA"], "formula")
BROAD = "C1-90 H0-200 N0-4 O0-30 S0-2 P0-1"
DRUGS = "C0-50 H0-100 N0-10 O0-15 S0-3 P0-2 F0-20 Cl0-6 Br0-3 I0-3 Si0-5"

Case = tuple[PeakList, dict[int, str], dict[str, Any]]
"""Peaks, the true formula of some of them, and the search."""


def print_ranking(name: str, cases: Iterable[Case]) -> None:
    rows = []
    for peaks, truth, search in cases:
        ranked = sims.rank_formulas(peaks, **search)
        errors = np.abs(ranked.error_ppm)
        for peak, formula in truth.items():
            first, end = np.searchsorted(ranked.peak, [peak, peak + 1])
            if first == end:
                rows.append((0, False, False, False))
                continue
            closest, best = ranked.select([first + errors[first:end].argmin(), first]).formulas()
            rows.append((end - first, closest == formula, best == formula, ranked.ambiguous[first]))
    first = pd.DataFrame(rows, columns=["formulas", "closest", "right", "ambiguous"])
    clear = first[~first["ambiguous"]]
    shares = [*first[["closest", "right", "ambiguous"]].mean(), clear["right"].mean()]
    cells = " | ".join(f"{share:.1%}" for share in shares)
    print(f"| {name} | {len(first):,} | {first['formulas'].mean():.0f} | {cells} |")


def fulvic_acid(added: str = "") -> Iterator[Case]:
    """As published or, with ``added`` atoms, moved to another class and without isotopologues."""
    table = pd.read_csv(DATA / "Auto_SRFA_QC.csv")
    if added:
        table = table[table["Is Isotopologue"] == 0].reset_index(drop=True)
    own = table.loc[table["Is Isotopologue"] == 0, "Molecular Formula"]
    truth = {peak: str(Formula(text + added) - "H") for peak, text in own.items()}
    peaks = PeakList(table["m/z"] + (Formula(added).mass if added else 0), table["Peak Height"])
    yield peaks, truth, {"elements": BROAD, "ppm": 1, "charge": -1}


def soil_fulvic_acid(pattern: str) -> Iterator[Case]:
    """A 15 T list blurred by 0.4 ppm. The truth is the only formula within 0.15 ppm before that."""
    peaks = read_peaks(DATA / "ESFA_15T_3sFID_calibrated.txt")
    light = np.flatnonzero(peaks.mz < 450)  # heavier peaks seldom have just one
    nearby = np.searchsorted(peaks.mz, peaks.mz[light] - 1.003355 + [[-2e-4], [2e-4]])
    light = light[nearby[0] == nearby[1]]  # no 13C peaks
    found = find_formulas(peaks.mz[light], BROAD, ppm=0.15, adduct="[M-H]-", rules="golden")
    found = found.select(np.diff(found.offsets)[found.peak] == 1)
    named = zip(light[found.peak], found.formulas(), strict=True)
    truth = {peak: formula for peak, formula in named if re.search(pattern, formula)}
    mz = peaks.mz * np.random.default_rng(0).normal(1, 0.4e-6, len(peaks))
    yield PeakList(mz, peaks.intensity), truth, {"elements": BROAD, "ppm": 2, "charge": -1}


def fragments(elements: str, *, only: str = "") -> Iterator[Case]:
    """Each MS/MS spectrum by itself, without intensities; ``only`` is a pattern of compounds."""
    table = pd.read_csv(DATA / "casmi_annotated_peaks.tsv", sep="\t")
    for _, rows in table[table["compound_formula"].str.match(only)].groupby("accession"):
        ions = [Formula(text) for text in rows["ion_formula"]]
        search = {"elements": elements, "ppm": 6, "charge": ions[0].charge, "dbe": (-1.5, None)}
        yield PeakList(rows["mz"], np.ones(len(rows))), dict(enumerate(map(str, ions))), search


def simulated_peptides() -> Iterator[Case]:
    """The a, b and y ions of a random protein's stretches, with their 13C peaks."""
    rng = np.random.default_rng(0)
    protein = "".join(rng.choice(list("ACDEFGHIKLMNPQRSTVWY"), 150))
    ions = {
        Formula(dict(Composition(sequence=protein[start : start + length], ion_type=kind))) + cation
        for start in range(len(protein))
        for length in range(2, 6)
        for kind in "aby"
        for cation in ("H+", "Na+")
    }
    ordered = sorted(ions, key=str)
    mz = np.array([ion.mz for ion in ordered])
    height = rng.lognormal(8 - mz / 150, 1)
    heavy = height * 0.0108 * np.array([ion.counts["C"] for ion in ordered])
    seen = heavy > np.quantile(height, 0.1)
    mz = np.append(mz, mz[seen] + 1.003355) * rng.normal(1, 0.5e-6, len(mz) + seen.sum())
    search = {"elements": "C4-100 H8-200 N0-20 O0-20 S0-2 Na0-1", "ppm": 2, "charge": 1}
    yield PeakList(mz, np.append(height, heavy[seen])), dict(enumerate(map(str, ordered))), search


def simulated_deposit() -> Iterator[Case]:
    sample = deposit(peaks=13_437, scans=100)
    own = ~sample.is_isotopologue & (np.array(sample.kinds) != "noise")
    truth = {peak: sample.formulas[peak] for peak in np.flatnonzero(own)}
    yield sample.traces.mean_spectrum(), truth, {"elements": BROAD, "ppm": 2, "charge": -1}


def print_recalibration() -> None:
    peaks = read_peaks(DATA / "ESI_NEG_SRFA_UnCal_Unassign.csv")
    true = read_calibrants(DATA / "SRFA.ref")
    before = (peaks.mz[:, None] / true - 1) * 1e6
    present = np.flatnonzero(((before > 0) & (before < 10)).any(axis=0))

    def miss(place: int, calibration: sims.Calibration | None) -> float:
        mz = calibration.apply(peaks.mz) if calibration else peaks.mz
        return float(np.abs(mz / true[place] - 1).min() * 1e6)

    own = sims.calibrate_on_series(peaks, BROAD, charge=-1)
    for name, misses in {
        "none": [miss(p, None) for p in present],
        "all other calibrants": [
            miss(p, sims.calibrate(peaks, np.delete(true, p))) for p in present
        ],
        "the data's own series": [miss(p, own) for p in present],
    }.items():
        print(f"| {name} | {len(misses)} | {np.median(misses):.2f} ppm |")


def print_decoys() -> None:
    sample = deposit(peaks=13_437, scans=100)
    for text in ("sulfonates", "acids", "CHNO: C1-100 H1-200 N0-2 O0-5", "organics"):
        result = sims.analyse(sample.traces, charge=-1, classes=[text])
        rows = result.assignments
        is_true = np.array(rows.formulas()) == np.array(sample.formulas)[rows.peak]
        taken = len(np.unique(rows.peak))
        estimate, actual = result.false_assignment_rate[0], 1 - is_true.sum() / taken
        print(f"| {text} | {taken:,} | {estimate:.1%} | {actual:.1%} |")


if __name__ == "__main__":
    print("| data | peaks | formulas a peak | smallest error | ranked | ambiguous | of the rest |")
    print_ranking("fulvic acid", fulvic_acid())
    for group in ("SO3", "HPO3", "N2H2S"):
        print_ranking(f"fulvic acid + {group}", fulvic_acid(group))
    print_ranking("soil fulvic acid, CHO", soil_fulvic_acid(r"^[CHO\d]+$"))
    print_ranking("soil fulvic acid, with N, S or P", soil_fulvic_acid("[NSP]"))
    print_ranking("CASMI, CHNOPS", fragments(" ".join(DRUGS.split()[:6]), only=r"[CHNOPS\d]+$"))
    print_ranking("CASMI, 11 elements", fragments(DRUGS))
    print_ranking("simulated peptide fragments", simulated_peptides())
    print_ranking("simulated deposit", simulated_deposit())
    print("\n| correction from | calibrants | median error |")
    print_recalibration()
    print("\n| class | peaks | estimated | actual |")
    print_decoys()
