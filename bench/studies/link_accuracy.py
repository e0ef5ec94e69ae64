"""Prints the tables on link in docs/accuracy.md. Needs the public test data in MZKERN_TEST_DATA.

Each spectrum is judged with weights that were fitted without its formula, and with a composition
prior that was fitted without the compounds of the EI libraries.
"""

import link_sets as sets
import link_weights as fitting
import numpy as np
import pandas as pd

from mzkern.formula import Formula
from mzkern.io import read_standards
from mzkern.workflows.link import link_spectra
from mzkern.workflows.link._link import _deconvoluted
from mzkern.workflows.link._model import weigh
from mzkern.workflows.link._probability import against_absent

STATED = 0.5


def table(titles: list[str], rows: list[list[object]]) -> None:
    lines = [f"| {' | '.join(map(str, cells))} |" for cells in (titles, *rows)]
    print("\n".join([lines[0], "|" + "---|" * len(titles), *lines[1:], ""]), flush=True)


def first_choices(found: fitting.Sample, weights: dict) -> pd.DataFrame:
    """Return for each spectrum whether its likeliest formula is right, and its probability."""
    terms, share = fitting.molecule_terms(found, weights["formula"])
    odds = weigh(terms, weights["ei_only" if found.ei_only else "molecule"])
    odds[np.bincount(found.pair, minlength=len(odds)) == 0] = -np.inf
    odds, absent, _ = against_absent(found.spectrum, odds, len(found.truth))
    probability = share * (np.exp(odds) * absent[found.spectrum])[found.pair]
    rows = pd.DataFrame({"right": found.is_right, "probability": probability})
    first = rows.loc[rows["probability"].groupby(found.spectrum[found.pair]).idxmax()]
    first.index = found.spectrum[found.pair[first.index]]
    return first.reindex(range(len(found.truth)), fill_value=0).astype({"right": bool})


def left_out(found: fitting.Sample, folds: list[dict]) -> pd.DataFrame:
    fold = np.array([fitting.fold_of(text or "", row) for row, text in enumerate(found.truth)])
    parts = [first_choices(found, weights)[fold == each] for each, weights in enumerate(folds)]
    return pd.concat(parts).sort_index().assign(truth=found.truth).dropna(subset="truth")


def from_raw_runs() -> sets.Case:
    """Deconvolute both runs as link does. A compound's spectrum is the tallest within 1 s."""
    case, apexes = sets.raw_nilu()
    ei, ci = _deconvoluted(case.ei, "EI", 1), _deconvoluted(case.ci, "soft", 1)
    starts = ei.offsets[:-1]
    near = np.abs(60 * ei.rt_min[starts] - apexes[:, None]) < 1
    heights = near * np.add.reduceat(ei.intensity, starts)
    truth = {ei.ids[row.argmax()]: case.truth[k] for k, row in enumerate(heights) if row.any()}
    print(f"{len(truth)} of {len(apexes)} compounds of the raw runs have an EI spectrum\n")
    return sets.Case(ei, ci, truth, {"ei_raw": case.ei, "ci_raw": case.ci})


CASES = {
    "paper: real EI and methane CI": sets.paper,
    "MSSJ: real EI and FI": sets.mssj,
    "MSSJ, offsets of up to 4 ppm": lambda: sets.with_offsets(sets.mssj(), 4),
    "NILU: real EI, simulated CI among decoys": sets.nilu,
    "NILU, offsets of up to 4 ppm": lambda: sets.with_offsets(sets.nilu(), 4),
    "NILU, simulated raw runs": from_raw_runs,
    "paper, molecular ions removed": lambda: sets.paper(absent=True),
    "MSSJ, molecular ions removed": lambda: sets.mssj(absent=True),
    "NILU, molecular ions removed": lambda: sets.nilu(ions={}),
    "paper, CI run played backwards": sets.paper_reversed,
    "MSSJ, `--ei-only`": lambda: sets.ei_only(sets.mssj()),
    "NILU, `--ei-only`": lambda: sets.ei_only(sets.nilu(decoys=False)),
}


def counts(name: str, rows: pd.DataFrame) -> list[object]:
    right, stated = rows["right"], rows["probability"] >= STATED
    return [name, len(rows), right.sum(), (stated & right).sum(), (stated & ~right).sum()]


def cross_validated() -> None:
    training = fitting.samples()
    folds = [fitting.fit(training, lambda _, own, k=k: own == k) for k in range(fitting.FOLDS)]
    with fitting.unseen_prior():
        found = {name: fitting.sample(name, make(), 0) for name, make in CASES.items()}
    results = {name: left_out(each, folds) for name, each in found.items()}
    rows = [counts(name, result) for name, result in results.items()]
    nilu = results["NILU: real EI, simulated CI among decoys"]
    atoms = pd.DataFrame([dict(Formula(text).counts) for text in nilu["truth"]], nilu.index)
    rows.insert(4, counts("its siloxanes", nilu[atoms["Si"] >= 3]))
    rows.insert(5, counts("its fluorotelomers", nilu[(atoms["F"] >= 9) & atoms["Si"].isna()]))
    titles = ["spectra", "first and right", "stated, right", "stated, wrong"]
    table(["data", *titles], rows)

    pooled = pd.concat(results.values())
    bins = pooled.groupby(pd.cut(pooled["probability"], [0.1, 0.3, 0.5, 0.7, 0.9, 1.0]))["right"]
    rows = [[f"{at.left}-{at.right}", len(own), f"{own.mean():.0%}"] for at, own in bins]
    table(["probability", "first formulas", "right"], rows)

    rows = []
    for source, name in (("paper", 0), ("mssj", 1), ("nilu", 3)):
        weights = fitting.fit(training, lambda own, _, source=source: own == source)
        rows.append(counts([*CASES][name], left_out(found[[*CASES][name]], [weights] * len(folds))))
    table(["fitted without this whole source", *titles], rows)


def as_shipped() -> None:
    """The 37 compounds of the paper's Table 3, from peak lists alone."""
    standards, rows = read_standards(sets.DATA / "gc/retention_times.csv"), []
    for name, options in {
        "`--method msdecipher`": {"standards": standards, "method": "msdecipher"},
        "default, with standards": {"standards": standards},
        "default, without standards": {},
    }.items():
        links = link_spectra(sets.paper_run("EI"), sets.paper_run("CI"), threads=1, **options)
        found = sets.paper_truth().merge(links.candidates, on="ei_id", suffixes=("_true", ""))
        found = found[(found["mz"] / found["mh_mz_observed"] - 1).abs() < 8e-6]
        found = found.drop_duplicates("compound")
        right = found["formula"] == found["mh_formula"]
        rows.append([name, len(found), (found["rank"] == 1).sum(), right.sum()])
    table(["37 compounds", "found", "rank 1", "formula right"], rows)


if __name__ == "__main__":
    as_shipped()
    cross_validated()
