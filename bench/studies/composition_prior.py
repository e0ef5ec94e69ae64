"""Fits the composition prior to real formulas. Needs MZKERN_TEST_DATA.

    python bench/studies/composition_prior.py python/mzkern/annotation/_prior.json

Molecules are MassBank's reference compounds, and fragments those of CASMI 2016 (Schymanski et
al.). Other studies call ``fit_prior(without=...)``, to test on compounds that the fit left out.
"""

import hashlib
import json
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mzkern import Formula
from mzkern.annotation import Prior
from mzkern.annotation._mixture import (
    BELL_HEIGHT,
    DEGREES_OF_FREEDOM,
    HETEROATOMS,
    TYPICAL_CARBONS,
    logistic,
)

STEPS, STEP_SIZE = 140, 0.08
# How far a family's parameters may stray from the mean of all families, in standard deviations of
# a normal prior. It keeps a family of few members from ruling out what it happens to lack.
FREEDOM = {"presence": (2.0, 0.6), "count": (0.7, 0.3, 0.25), "dbe": (5.0, 0.3, 0.15)}
DBE_PER_ATOM_FREEDOM = 0.25
# The same for the log scale of a count, about a fixed value: a rare element shows too few counts.
USUAL_LOG_SCALE, LOG_SCALE_FREEDOM = -1.0, 0.15
# Each family starts from the compounds that pass its test, and that no earlier family took.
SEEDS = (
    "Si > 0",
    "F > 4",
    "Cl + Br + I > 2",
    "P > 0 and C > 20",
    "P > 0",
    "O > 0.45 * C",
    "N > 0.3 * C",
    "N == 0 and dbe < 0.35 * C",
    "N == 0",
    "dbe < 0.4 * C",
    "F + Cl + Br + S > 0",
    "C > 0",
)
FAMILIES = len(SEEDS)


def table_of(weights: Mapping[str, float]) -> pd.DataFrame:
    """Return a row for each formula that the mixture can describe."""
    symbols = ["C", "H", *HETEROATOMS]
    rows = []
    for text, weight in weights.items():
        formula = Formula(text)
        if "C" in formula.counts and formula.counts.keys() <= set(symbols):
            atoms = [formula.counts.get(symbol, 0) for symbol in symbols]
            rows.append([*atoms, formula.dbe, formula.mass, weight])
    return pd.DataFrame(rows, columns=[*symbols, "dbe", "mass", "weight"], dtype=float)


def count_terms(count: np.ndarray, centre: np.ndarray, log_scale: np.ndarray) -> tuple[Any, ...]:
    """Return the log of ``count_chance``, and its slopes with the centre and the log scale."""
    scale = np.exp(log_scale)
    low = np.where(count > 1, (centre - np.log(np.maximum(count - 0.5, 0.5))) / scale, 40.0)
    high = (centre - np.log(count + 0.5)) / scale
    at_low, at_high = logistic(low), logistic(high)
    chance = np.maximum(at_low - at_high, 1e-14)
    d_low, d_high = at_low * (1 - at_low) / chance, at_high * (1 - at_high) / chance
    return np.log(chance), (d_low - d_high) / scale, d_high * high - d_low * low


def likelihood(
    p: dict[str, np.ndarray], table: pd.DataFrame, members: np.ndarray | None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return each formula's weight in each family, and the slopes of the log-likelihood."""
    carbons, atoms = table[["C"]].to_numpy(), table[list(HETEROATOMS)].to_numpy()
    size = np.log(carbons / TYPICAL_CARBONS)
    log, *by_carbon = count_terms(carbons, *p["carbon"])
    terms = []
    for (level, slope), (centre, growth, scale), count in zip(
        p["presence"], p["count"], atoms.T, strict=True
    ):
        has, chance = count > 0, logistic(level + slope * size)
        log += np.log(np.where(has[:, None], chance, 1 - chance))
        own, *by_count = count_terms(count[has, None], centre + growth * size[has], scale)
        log[has] += own
        terms.append((has, has[:, None] - chance, *by_count))
    scale = np.exp(p["dbe"][2] + size / 2)
    usual = p["dbe"][0] + p["dbe"][1] * (carbons - TYPICAL_CARBONS) + atoms @ p["dbe_per_atom"]
    z = (table[["dbe"]].to_numpy() - usual) / scale
    log += np.log(BELL_HEIGHT / scale) - 4 * np.log1p(z * z / DEGREES_OF_FREEDOM)
    if members is None:
        members = p["share"] * np.exp(log - log.max(axis=1, keepdims=True))
    members = members / members.sum(axis=1, keepdims=True) * table[["weight"]].to_numpy()

    pull = members * (DEGREES_OF_FREEDOM + 1) * z / (DEGREES_OF_FREEDOM + z * z)
    slopes = {
        "carbon": [(members * each).sum(axis=0) for each in by_carbon],
        "presence": [[(members * d).sum(0), size[:, 0] @ (members * d)] for _, d, _, _ in terms],
        "count": [
            [(w := members[has] * d).sum(0), size[has, 0] @ w, (members[has] * d_scale).sum(0)]
            for has, _, d, d_scale in terms
        ],
        "dbe": [
            (pull / scale).sum(axis=0),
            (carbons[:, 0] - TYPICAL_CARBONS) @ (pull / scale),
            (pull * z - members).sum(axis=0),
        ],
        "dbe_per_atom": atoms.T @ (pull / scale),
    }
    return members, {name: np.array(slope) for name, slope in slopes.items()}


def fit_mixture(weights: Mapping[str, float]) -> dict[str, Any]:
    """Climb the penalised likelihood with Adam, at first with each formula held in its seed."""
    table = table_of(weights)
    passes = np.array([table.eval(test) for test in SEEDS]).T
    seeded = np.eye(FAMILIES)[passes.argmax(axis=1)] + 1e-3
    start = {
        "carbon": [2.5, -1.2],
        "presence": [[-1.5, 0]] * len(HETEROATOMS),
        "count": [[0.5, 0.3, USUAL_LOG_SCALE]] * len(HETEROATOMS),
        "dbe": [5, 0.4, 0.6],
        "dbe_per_atom": [0] * len(HETEROATOMS),
    }
    p = {
        name: np.array(each, float)[..., None].repeat(FAMILIES, -1) for name, each in start.items()
    }
    mean, square = dict.fromkeys(start, 0.0), dict.fromkeys(start, 0.0)
    pace = {"dbe": np.c_[[2, 0.2, 1]], "dbe_per_atom": 0.3, "presence": 2}
    for step in range(1, STEPS + 1):
        members, slopes = likelihood(p, table, seeded if step < STEPS / 4 else None)
        p["share"] = members.sum(axis=0) / members.sum()
        for name, freedom in FREEDOM.items():
            slopes[name] -= (p[name] - p[name].mean(-1, keepdims=True)) / np.c_[list(freedom)] ** 2
        slopes["dbe_per_atom"] -= p["dbe_per_atom"] / DBE_PER_ATOM_FREEDOM**2
        slopes["count"][:, 2] -= (p["count"][:, 2] - USUAL_LOG_SCALE) / LOG_SCALE_FREEDOM**2
        for name, slope in slopes.items():
            mean[name] = 0.8 * mean[name] + 0.2 * slope
            square[name] = 0.95 * square[name] + 0.05 * slope**2
            move = mean[name] / (np.sqrt(square[name] / (1 - 0.95**step)) + 1e-6)
            p[name] += STEP_SIZE * pace.get(name, 1) * min(1, 4 * (1 - step / STEPS)) * move
    log_mass, members = np.log(table[["mass"]].to_numpy()), members / members.sum(axis=0)
    centre = (members * log_mass).sum(axis=0)
    scale = np.sqrt(3 * (members * (log_mass - centre) ** 2).sum(axis=0)) / np.pi
    p["mass"] = np.array([centre, scale])
    return {name: np.round(values, 4).tolist() for name, values in p.items()}


def fit_parameters(without: Iterable[str] = ()) -> dict[str, Any]:
    """Fit both mixtures, leaving out the given neutral formulas and those compounds' fragments."""
    data = Path(os.environ["MZKERN_TEST_DATA"], "formula")
    left_out = {str(Formula(text)) for text in without}
    known = [str(Formula(text)) for text in (data / "known_formulas.txt").read_text().split()]
    peaks = pd.read_csv(data / "casmi_annotated_peaks.tsv", sep="\t")
    peaks = peaks[[str(Formula(text)) not in left_out for text in peaks["compound_formula"]]]
    # The root keeps the few fragments that nearly every compound gives from taking over.
    fragments = Counter(peaks["ion_formula"].str.rstrip("+-"))
    return {
        "molecule": fit_mixture({text: 1 for text in known if text not in left_out}),
        "fragment": fit_mixture({text: times**0.5 for text, times in fragments.items()}),
    }


def fit_prior(without: Iterable[str] = ()) -> Prior:
    """Return a prior that has not seen these compounds. A fit is kept in the temporary folder."""
    left_out = sorted(set(without))
    key = hashlib.sha256(Path(__file__).read_bytes() + " ".join(left_out).encode()).hexdigest()
    kept = Path(tempfile.gettempdir(), f"mzkern-prior-{key[:16]}.json")
    if not kept.exists():
        kept.write_text(json.dumps(fit_parameters(left_out)))
    return Prior.of(json.loads(kept.read_text()))


if __name__ == "__main__":
    kinds = [
        f'"{kind}": {{\n' + ",\n".join(f'"{n}": {json.dumps(v)}' for n, v in fit.items()) + "\n}"
        for kind, fit in fit_parameters().items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(kinds) + "\n}\n")
