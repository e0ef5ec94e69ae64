"""Turns the evidence into probabilities, against the molecular ion being absent."""

import math
from dataclasses import dataclass

import numpy as np

from mzkern._segments import maxima, owners, totals
from mzkern._statistics import student
from mzkern._typing import Doubles, Integers
from mzkern.annotation import Formulas
from mzkern.workflows.link._evidence import Pairs
from mzkern.workflows.link._model import Model, Terms, Weights, weigh
from mzkern.workflows.link._peaks import scatter
from mzkern.workflows.link._scoring import Shortlist
from mzkern.workflows.link._settings import Settings

# The weights were fitted with half of the molecular ions absent. That counts for as much as this
# many spectra, when a run's own share is estimated.
_EVEN_SPECTRA, _SHARE_STEPS = 10.0, 30
# The accuracy that the light ions show counts for as much as this many molecular ions.
_LIGHT_IONS_WORTH = 6.0
# Even the best instruments put a few molecular ions this far off, in ppm.
_LEAST_SIGMA_PPM = 0.7
# The bias may change with the mass, by about one standard deviation in this many Da.
_MASS_SCALE = 300.0
# The score of a pair that has no formula.
_HOPELESS = -1e4
# The share of compounds that have each element, over many kinds of sample.
_USUAL_SHARES = {"Si": 0.35, "S": 0.15, "Cl": 0.2, "F": 0.08, "P": 0.06, "Br": 0.04, "I": 0.01}


@dataclass(frozen=True)
class Beliefs:
    """What the evidence amounts to.

    Attributes:
        formula_terms, molecule_terms: The evidence for each row of the shortlist, and each pair.
        share: For each row, the probability of its formula if its molecule is the right one.
        odds: For each pair, the log odds of its molecule against an absent one.
        absent: For each spectrum, the probability that none of its molecules is right.
        present: The share of the run's spectra that seem to have their molecular ion.
    """

    formula_terms: Terms
    molecule_terms: Terms
    share: Doubles
    odds: Doubles
    absent: Doubles
    present: float


def believe(
    pairs: Pairs, listed: Shortlist, mz: Doubles, spectra: int, model: Model, settings: Settings
) -> tuple[Beliefs, float]:
    """Weigh everything twice, and learn the run's elements and mass accuracy in between.

    ``mz`` is that of each pair's ion. Also returns the scatter of their errors, in ppm.
    """
    pair = owners(listed.formulas.offsets)
    error = listed.formulas.error_ppm * (1e-6 * pairs.molecules.mass / scatter(mz, 1.0))[pair]
    terms = listed.terms | {"error": student(error / settings.ci_sigma_ppm)}
    first = _weigh(pairs, pair, terms, spectra, model)
    belief = first.share * (np.exp(first.odds) * first.absent[pairs.spectrum])[pair]
    bias, sigma = _fit_errors(error, mz[pair], belief, settings)
    terms["error"] = student((error - bias) / sigma)
    terms["run_elements"] = settings.prior * _run_elements(listed.formulas, belief)
    return _weigh(pairs, pair, terms, spectra, model), sigma


def _weigh(pairs: Pairs, pair: Integers, terms: Terms, spectra: int, model: Model) -> Beliefs:
    share, means = choose_formulas(pairs.spectrum, pair, terms, model.formula)
    molecule_terms = pairs.terms | means
    has_formula = np.bincount(pair, minlength=len(pairs.spectrum)) > 0
    odds = np.where(has_formula, weigh(molecule_terms, model.molecule), -np.inf)
    return Beliefs(terms, molecule_terms, share, *against_absent(pairs.spectrum, odds, spectra))


def choose_formulas(
    spectrum: Integers, pair: Integers, terms: Terms, weights: Weights
) -> tuple[Doubles, Terms]:
    """Return each formula's probability within its pair, and what that says of each pair.

    A pair gets the mean of its formulas' terms, a measure of how many it may have, and how far
    they fall behind those of the spectrum's other pairs.
    """
    pairs, score = len(spectrum), weigh(terms, weights)
    best = maxima(pair, score, pairs, _HOPELESS)
    weight = np.exp(score - best[pair]) + 1e-300
    share = weight / totals(pair, weight, pairs)[pair]
    rival = maxima(spectrum, best, int(spectrum.max(initial=0)) + 1, _HOPELESS)[spectrum]
    return share, {
        **{name: totals(pair, share * term, pairs) for name, term in terms.items()},
        "entropy": totals(pair, -share * np.log(share), pairs),
        "behind": np.log1p(rival - best),
        "constant": np.ones(pairs),
    }


def _run_elements(formulas: Formulas, belief: Doubles) -> Doubles:
    """Credit each formula for how much more common its elements are in this run than is usual."""
    credit = np.zeros(len(belief))
    for symbol, usual in _USUAL_SHARES.items():
        has = formulas.count_of(symbol) > 0
        share = (belief @ has + _EVEN_SPECTRA * usual) / (belief.sum() + _EVEN_SPECTRA)
        credit += np.where(has, math.log(share / usual), math.log((1 - share) / (1 - usual)))
    return credit


def against_absent(
    spectrum: Integers, odds: Doubles, spectra: int
) -> tuple[Doubles, Doubles, float]:
    """Estimate the share of spectra that have their molecular ion, and adjust the odds to it."""
    total, present = totals(spectrum, np.exp(odds), spectra), 0.5
    for _ in range(_SHARE_STEPS):
        factor = present / (1 - present)
        absent = 1 / (1 + factor * total)
        found = float(np.sum(1 - absent))
        present = (found + _EVEN_SPECTRA / 2) / (spectra + _EVEN_SPECTRA)
    return odds + math.log(factor), absent, found / spectra


def _fit_errors(
    error: Doubles, mz: Doubles, belief: Doubles, settings: Settings
) -> tuple[Doubles, float]:
    """Return the bias at each m/z, a line, and the scatter about it."""
    sigma, bias = settings.ci_sigma_ppm, np.zeros(len(error))
    if not belief.sum():
        return bias, sigma
    design = np.column_stack(
        [np.ones(len(mz)), (mz - np.average(mz, weights=belief)) / _MASS_SCALE]
    )
    for _ in range(5):
        # The weights of Student's t, with which the errors are scored.
        weight = belief * 4 / (3 + ((error - bias) / sigma) ** 2)
        if settings.recalibrate:
            normal = design.T @ (weight[:, None] * design) + _LIGHT_IONS_WORTH * np.eye(2)
            bias = design @ np.linalg.solve(normal, design.T @ (weight * error))
        squares = weight @ (error - bias) ** 2 + _LIGHT_IONS_WORTH * settings.ci_sigma_ppm**2
        sigma = max(math.sqrt(squares / (belief.sum() + _LIGHT_IONS_WORTH)), _LEAST_SIGMA_PPM)
    return bias, sigma
