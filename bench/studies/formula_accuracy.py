"""Prints the tables on formulas in docs/accuracy.md. Needs MZKERN_TEST_DATA.

python bench/studies/formula_accuracy.py [WORD...]    # only the sets whose name has a word
"""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator

import formula_sets as sets
import numpy as np
import pandas as pd
from formula_sets import BROAD, DATA, DRUGS, Case

from mzkern.annotation import rank_formulas
from mzkern.io import read_calibrants, read_peaks
from mzkern.signals import PeakList
from mzkern.simulate import deposit
from mzkern.workflows import sims

SURE = 0.9
BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.001)
SETS = {
    "MS2 precursors": sets.precursors,
    "CASMI precursors": sets.casmi_precursors,
    "OrbiSIMS gold and salt clusters": sets.gold_and_salt,
    "ToF-SIMS depth profiles": sets.depth_profiles,
    "River fulvic acid": sets.fulvic_acid,
    "The same + SO3": lambda: sets.fulvic_acid("SO3"),
    "The same + HPO3": lambda: sets.fulvic_acid("HPO3"),
    "The same + N2H2S": lambda: sets.fulvic_acid("N2H2S"),
    "Soil fulvic acid, CHO": lambda: sets.soil_fulvic_acid(r"^[CHO\d]+$"),
    "Soil fulvic acid, N, S or P": lambda: sets.soil_fulvic_acid("[NSP]"),
    "CASMI fragments, CHNOPS": lambda: sets.fragments(
        DRUGS.partition(" F")[0], only=r"[CHNOPS\d]+$"
    ),
    "CASMI fragments, 11 elements": lambda: sets.fragments(DRUGS),
    "Simulated peptide fragments": sets.simulated_peptides,
    "Simulated deposit": sets.simulated_deposit,
}


def first_rows(cases: Iterable[Case]) -> pd.DataFrame:
    """Return a row for each peak of known formula."""
    rows = []
    for peaks, truth, search in cases:
        ranked = rank_formulas(peaks, best=1, **search)
        firsts = zip(ranked.formulas(), ranked.probability, strict=True)
        first = dict(zip(ranked.peak.tolist(), firsts, strict=True))
        rows += [(formula, *first.get(peak, ("", 0.0))) for peak, formula in truth.items()]
    table = pd.DataFrame(rows, columns=["truth", "first", "probability"])
    return table.assign(right=table["truth"] == table["first"])


def moved(cases: Iterable[Case], *, together: bool) -> Iterator[Case]:
    """Move the masses by 10-30 ppm, or further at a wide tolerance: each its own way, or as one."""
    rng = np.random.default_rng(1)
    for peaks, truth, search in cases:
        size = 1 if together else len(peaks)
        ppm = rng.choice([-1, 1], size) * rng.uniform(10, 30, size) * max(search["ppm"] / 6, 1)
        mz = peaks.mz * (1 + 1e-6 * ppm)
        precursor = {"precursor": mz[min(truth)]} if "precursor" in search else {}
        yield PeakList(mz, peaks.intensity), truth, search | precursor


def print_row(name: str, table: pd.DataFrame, *decoys: pd.DataFrame) -> None:
    right, is_sure = table["right"], table["probability"] >= SURE
    shares = [right.mean(), right[is_sure].mean(), is_sure[right].mean()]
    shares += [(each["probability"] >= SURE).mean() for each in decoys]
    print(f"| {name} | {len(table):,} | {' | '.join(f'{x:.1%}' for x in shares)} |", flush=True)


def print_calibration(tables: dict[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        bins = table.groupby(pd.cut(table["probability"], BINS, right=False), observed=False)
        cells = [f"{x.mean():.0%} of {len(x):,}" if len(x) else "" for _, x in bins["right"]]
        print(f"| {name} | {' | '.join(cells)} |")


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
    print("| data | peaks | first right | right of the sure | sure of the right | moved | as one |")
    warnings.filterwarnings("ignore", "the m/z scale seems")  # as it should, for moved masses
    tables = {}
    for name, make in SETS.items():
        if re.search("|".join(sys.argv[1:]), name):
            cases = list(make())
            some = cases[::8] if len(cases) > 100 else cases
            parts = [cases, moved(some, together=False), moved(some, together=True)]
            tables[name], *_ = results = list(map(first_rows, parts))
            print_row(name, *results)
            if name.startswith("MS2"):
                rare = (each[each["truth"].str.contains("[SPFI]|Cl|Br")] for each in results)
                print_row("of those, with S, P or a halogen", *rare)
    print(f"\n| data | {' | '.join(f'from {edge}' for edge in BINS[:-1])} |")
    print_calibration(tables)
    if not sys.argv[1:]:
        print("\n| correction from | calibrants | median error |")
        print_recalibration()
        print("\n| class | peaks | estimated | actual |")
        print_decoys()
