"""Fits the weights of the default method of link. Needs MZKERN_TEST_DATA.

    python bench/studies/link_weights.py python/mzkern/workflows/link/_weights.json

Each choice is a conditional logit. A weight keeps the sign that chemistry gives it.
"""

import contextlib
import functools
import json
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import link_sets as sets
import numpy as np
from composition_prior import fit_prior
from scipy.optimize import minimize

from mzkern.annotation import log_prior
from mzkern.workflows.link import Links, _default, _derivatives, link_spectra
from mzkern.workflows.link._evidence import Pairs
from mzkern.workflows.link._model import Terms
from mzkern.workflows.link._probability import Beliefs, choose_formulas
from mzkern.workflows.link._scoring import Shortlist

FOR, AGAINST, EITHER = (0, None), (None, 0), (None, None)
FORMULA_TERMS = {
    **dict.fromkeys(["prior", "error", "plus_one", "heavy_two", "explained"], FOR),
    **dict.fromkeys(["explained_of_few", "lead_type", "further_types", "missing_types"], FOR),
    "losses": FOR,
    # Each of these runs is of one kind of compound, and real samples are more mixed.
    "run_elements": (0, 0.6),
    **dict.fromkeys(["complexity", "unexplained", "unshown"], AGAINST),
}
EI_ONLY_TERMS = {
    **dict.fromkeys(["prior", "error", "plus_one", "heavy_two", "explained", "losses"], FOR),
    **dict.fromkeys(["methyl_loss_in_ei", "area", "has_isotope", "ei_peaks"], FOR),
    **dict.fromkeys(
        [
            "unexplained",
            "above",
            "tallest_above",
            "heavier_ion",
            "heavier_in_ei",
            "behind",
            "unshown",
        ],
        AGAINST,
    ),
    **dict.fromkeys(["complexity", "entropy", "constant"], EITHER),
}
MOLECULE_TERMS = {
    **EI_ONLY_TERMS,
    **dict.fromkeys(["lead_type", "further_types", "time"], FOR),
    **dict.fromkeys(["m_in_ei", "radical_in_ei", "shared", "run_elements"], FOR),
    **dict.fromkeys(["ion_in_ei", "loss_of_another", "adduct_of_another"], AGAINST),
    "only_a_loss": EITHER,
    # The simulated runs understate these, since their decoys have more partners than they do.
    "adducts": (0.6, None),
    "missing_types": (0.5, None),
}
# A normal prior on each weight, in log odds for the usual range of its term.
FREEDOM = 2.0
RANGES = {"explained": 0.1, "explained_of_few": 0.2, "above": 0.1, "constant": 0.05}
FOLDS = 3

# Each source of data with the cases made from it, and how much a spectrum of each counts. Real
# soft spectra count for more, and about half of the weight is on absent molecular ions.
TRAINING: dict[str, list[tuple[Callable[[], sets.Case], float]]] = {
    "paper": [
        (sets.paper, 6.0),
        (functools.partial(sets.paper, absent=True), 3.0),
        (sets.paper_reversed, 0.4),
    ],
    "mssj": [
        (sets.mssj, 3.0),
        (functools.partial(sets.mssj, absent=True), 4.0),
        (functools.partial(sets.mssj, shuffled=True), 1.0),
    ],
    "nilu": [
        (functools.partial(sets.nilu, ions=None, fragments=None, seed=1), 0.5),
        (
            lambda: sets.with_offsets(
                sets.nilu(ions=None, fragments=None, decoys=False, seed=2), 4, 2
            ),
            0.5,
        ),
        (functools.partial(sets.nilu, ions={}, fragments=10, seed=3), 0.4),
        (functools.partial(sets.nilu, ions={}, decoys=False, seed=4), 0.4),
    ],
    "standards": [
        (functools.partial(sets.standards, 0, ions=None, fragments=None, seed=5), 0.7),
        (
            functools.partial(
                sets.standards, 1, ions=None, fragments=None, decoys=False, ionisation="fi"
            ),
            0.7,
        ),
        (functools.partial(sets.standards, 2, ions={}, seed=7), 0.5),
    ],
}
EI_ONLY = {"paper": (sets.paper, 1.5), "mssj": (sets.mssj, 1.0), "nilu": (sets.nilu, 1.0)}


class Sample(NamedTuple):
    """What the method found for one case: its pairs, and the rows of their shortlists."""

    source: str
    ei_only: bool
    weight: float
    truth: np.ndarray  # of each spectrum; None where it is not known
    spectrum: np.ndarray  # of each pair
    pair: np.ndarray  # of each row
    is_right: np.ndarray  # for each row
    molecule_terms: Terms
    formula_terms: Terms


def fold_of(formula: str, spectrum: int) -> int:
    """All spectra of a formula share a fold. Those of unknown compounds go by their number."""
    return (zlib.crc32(formula.encode()) if formula else spectrum) % FOLDS


@contextlib.contextmanager
def unseen_prior() -> Iterator[None]:
    """Use a composition prior that was fitted without the compounds of the EI libraries."""
    spectra = sets.library("gc/nilu_ei") + sets.library("gc/mssj_ei")
    prior = fit_prior(without=sorted({each.formula for each in spectra}))
    with mock.patch.object(_derivatives, "log_prior", functools.partial(log_prior, prior=prior)):
        yield


def link(case: sets.Case) -> Links:
    with warnings.catch_warnings(action="ignore"):
        return link_spectra(case.ei, case.ci, threads=1, **case.options)


def sample(source: str, case: sets.Case, weight: float) -> Sample:
    found, believe = [], _default.believe

    def record(pairs: Pairs, listed: Shortlist, *others: Any) -> tuple[Beliefs, float]:
        result = believe(pairs, listed, *others)
        found.extend([pairs, listed.formulas, result[0]])
        return result

    with mock.patch.object(_default, "believe", record):
        ids = link(case).spectra["ei_id"]
    pairs, formulas, beliefs = found
    truth = np.array([case.truth.get(each) for each in ids], object)
    texts = np.array(formulas.texts(np.arange(len(formulas.score))), object)
    is_right = texts == truth[pairs.spectrum[formulas.ion]]
    terms = beliefs.molecule_terms, beliefs.formula_terms
    return Sample(
        source, case.ci is None, weight, truth, pairs.spectrum, formulas.ion, is_right, *terms
    )


def samples() -> list[Sample]:
    with unseen_prior():
        return [
            *(sample(name, make(), weight) for name in TRAINING for make, weight in TRAINING[name]),
            *(sample(name, sets.ei_only(make()), w) for name, (make, w) in EI_ONLY.items()),
        ]


class Choices(NamedTuple):
    """Rows of terms that compete within their ``choice``, each of which has a weight."""

    terms: Terms
    choice: np.ndarray
    is_right: np.ndarray
    weight: np.ndarray


def fit_logit(parts: list[Choices], signs: dict[str, tuple], may_be_none: bool) -> dict[str, float]:
    """Maximise the penalised likelihood. Where no row of a choice is right, "none" is."""
    ranges = np.array([RANGES.get(name, 1.0) for name in signs])
    x = np.concatenate([np.column_stack([part.terms[name] for name in signs]) for part in parts])
    first = np.cumsum([0, *(len(part.weight) for part in parts)])
    choice = np.concatenate(
        [part.choice + start for part, start in zip(parts, first, strict=False)]
    )
    is_right = np.concatenate([part.is_right for part in parts])
    weight = np.concatenate([part.weight for part in parts])
    kept = weight[choice] > 0
    x, choice, is_right = x[kept] / ranges, choice[kept], is_right[kept]
    has_right = np.bincount(choice, is_right, len(weight)) > 0

    def cost(w: np.ndarray) -> tuple[float, np.ndarray]:
        score, top = x @ w, np.full(len(weight), 0.0 if may_be_none else -1e9)
        np.maximum.at(top, choice, score)
        odds, none = np.exp(score - top[choice]), may_be_none * np.exp(-np.maximum(top, 0))
        total = np.bincount(choice, odds, len(weight)) + none + 1e-300
        right = (
            np.where(has_right, np.bincount(choice, odds * is_right, len(weight)), none) + 1e-300
        )
        pull = weight[choice] * odds * (1 / total[choice] - is_right / right[choice])
        return weight @ np.log(total / right) + w @ w / (2 * FREEDOM**2), pull @ x + w / FREEDOM**2

    bounds = list(signs.values())
    found = minimize(cost, np.zeros(len(signs)), jac=True, method="L-BFGS-B", bounds=bounds).x
    return {name: round(float(w), 3) for name, w in zip(signs, found / ranges, strict=True)}


def molecule_terms(each: Sample, weights: dict[str, float]) -> tuple[Terms, np.ndarray]:
    """Return the terms of the pairs under other weights of the formulas, and the rows' shares."""
    share, means = choose_formulas(each.spectrum, each.pair, each.formula_terms, weights)
    return each.molecule_terms | means, share


def fit(found: list[Sample], left_out: Callable[[str, int], bool] = lambda *_: False) -> dict:
    """Fit all three sets of weights, without the spectra whose source and fold are left out."""

    def weights_of(each: Sample) -> np.ndarray:
        used = [
            text is not None and not left_out(each.source, fold_of(text, number))
            for number, text in enumerate(each.truth)
        ]
        return each.weight * np.array(used)

    def right_pairs(each: Sample) -> np.ndarray:
        return np.bincount(each.pair, each.is_right, len(each.spectrum)) > 0

    parts = [
        Choices(s.formula_terms, s.pair, s.is_right, weights_of(s)[s.spectrum] * right_pairs(s))
        for s in found
        if not s.ei_only
    ]
    weights = {"formula": fit_logit(parts, FORMULA_TERMS, False)}
    for name, signs in (("molecule", MOLECULE_TERMS), ("ei_only", EI_ONLY_TERMS)):
        parts = []
        for each in (each for each in found if each.ei_only == (name == "ei_only")):
            pairs, terms = np.unique(each.pair), molecule_terms(each, weights["formula"])[0]
            terms = {key: term[pairs] for key, term in terms.items()}
            parts.append(
                Choices(terms, each.spectrum[pairs], right_pairs(each)[pairs], weights_of(each))
            )
        weights[name] = fit_logit(parts, signs, True)
    return weights


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(fit(samples()), indent=1) + "\n")
