"""How well a formula fits its ion, and how ordinary it is. Scores are rough log-likelihoods."""

from collections.abc import Mapping

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.formula import Rules
from mzkern.workflows.link._classes import enumerate_scored
from mzkern.workflows.link._formulas import Formulas
from mzkern.workflows.link._isotopes import HEAVY_TWO_PER_ATOM, HeavyTwo
from mzkern.workflows.link._peaks import tolerance
from mzkern.workflows.link._settings import Settings

# The mass tolerance is taken to be this many standard deviations.
_SIGMAS = 3.0
# Fragments at large stray this much further than the strong ones that the accuracy is measured on.
_WEAK_PEAKS = 1.5
# The errors of one spectrum's fragments go together, so each counts for only part of its misfit.
_FRAGMENT_MISFIT = 0.25
# An isotope peak is measured for each fragment anew, but may have been deconvoluted badly.
_FRAGMENT_ISOTOPE = 0.5
# A fragment formula that is chemically odd keeps 60% of its worth.
_ODD_FRAGMENT = 0.5

# Wide enough for trimethyl phosphate, melamine and perfluoroalkanes.
_MOLECULE_RULES = Rules(
    electrons="even",
    ratios={"N/C": (0, 2), "O/C": (0, 2), "P/C": (0, 0.5), "S/C": (0, 1.5), "Si/C": (0, 0.5)},
)
_MOLECULE_DBE = (0, 30)
# A fragment may be protonated, and may take up water in an ion trap.
_FRAGMENT_DBE = (-1.5, None)

# The share of compounds that have each element, until the run itself shows otherwise. These round
# guesses count for as much as a few spectra.
USUAL_SHARES = {"Si": 0.2, "S": 0.2, "Cl": 0.2, "F": 0.1, "P": 0.1, "Br": 0.05, "I": 0.02}
_USUAL_SPECTRA = 10
# The cost of each atom after the first. Halogens and TMS groups seldom come alone.
_FURTHER_ATOM = {"N": 0.4, "S": 0.5, "P": 1.0, "F": 0.15, "Cl": 0.15, "Br": 0.15, "I": 0.5}
# The cost of breaking a rule that about 19 in 20 real compounds keep.
_BROKEN_RULE = 3.0
_HALOGENS = ("F", "Cl", "Br", "I")


def student(z: Doubles) -> Doubles:
    """Return the log-density of Student's t with 3 degrees of freedom, which forgives outliers."""
    return -2 * np.log1p(z * z / 3)


def molecular_formulas(mz: Doubles, heavy: HeavyTwo, settings: Settings) -> Formulas:
    """Enumerate the formulas of soft ions, scored on all but fragments and ``element_costs``."""
    widths = tolerance(mz, settings.ppm)
    sigma_ppm = 1e6 * widths / mz / _SIGMAS

    def score(formulas: Formulas, ion: Integers) -> Doubles:
        error, misfit = _misfits(formulas, ion, sigma_ppm, heavy)
        oddity = _oddity(formulas, settings.ionisation.hydrogens)
        return error + misfit - settings.prior * oddity

    search = {"adduct": settings.ionisation.ion, "dbe": _MOLECULE_DBE, "rules": _MOLECULE_RULES}
    return enumerate_scored(mz, widths, settings.classes, score, threads=settings.threads, **search)


def fragment_formulas(mz: Doubles, worth: Doubles, heavy: HeavyTwo, settings: Settings) -> Formulas:
    """Enumerate the formulas of EI peaks. A perfect fit scores the peak's ``worth``."""
    widths = tolerance(mz, settings.ppm)
    sigma = min(settings.ppm / _SIGMAS, _WEAK_PEAKS * settings.typical_ei_ppm)
    sigma_ppm = 1e6 * tolerance(mz, sigma) / mz

    def score(formulas: Formulas, ion: Integers) -> Doubles:
        error, misfit = _misfits(formulas, ion, sigma_ppm, heavy)
        fit = _FRAGMENT_MISFIT * error + _FRAGMENT_ISOTOPE * misfit
        return worth[ion] * np.exp(
            fit - settings.prior * _ODD_FRAGMENT * _is_odd_fragment(formulas)
        )

    classes = [{each: (0, most) for each, (_, most) in one.items()} for one in settings.classes]
    search = {"charge": 1, "dbe": _FRAGMENT_DBE}
    return enumerate_scored(mz, widths, classes, score, threads=settings.threads, **search)


def _misfits(
    formulas: Formulas, ion: Integers, sigma_ppm: Doubles, heavy: HeavyTwo
) -> tuple[Doubles, Doubles]:
    """Score each formula's mass, and the height of its M+2 peak."""
    heavy_two = np.zeros(len(ion))
    for symbol, height in HEAVY_TWO_PER_ATOM.items():
        heavy_two += height * formulas.count_of(symbol)
    return student(formulas.error_ppm / sigma_ppm[ion]), student(heavy.misfit(ion, heavy_two))


def _oddity(formulas: Formulas, added_hydrogens: int) -> Doubles:
    """Add up the costs of many heteroatoms, and of the rules that a molecule breaks."""
    c, h, n, o, s, p, si = map(formulas.count_of, ("C", "H", "N", "O", "S", "P", "Si"))
    h = h - added_hydrogens
    halogens = sum(map(formulas.count_of, _HALOGENS))
    broken_rules = (
        o + s < 3 * p,  # phosphorus is a phosphate or phosphonate, or their thio form
        (c < 2 * si) | (h < 6 * si) | (si > o + 2 * n + s),  # silicon is a silyl or siloxane
        (c < 3 * si) | (h < 9 * si),  # and most often trimethylsilyl
        (si > 0) & (halogens > 0),  # and seldom meets a halogen
        (h + halogens < 0.4 * c)
        | (n > 1.3 * c)
        | (o > 1.2 * c + p)
        | (s > 0.8 * c),  # golden rules
    )
    cost = np.zeros(len(c))
    for broken in broken_rules:
        cost += _BROKEN_RULE * broken
    for symbol, each in _FURTHER_ATOM.items():
        cost += each * np.maximum(formulas.count_of(symbol) - 1, 0)
    return cost


def _is_odd_fragment(formulas: Formulas) -> Booleans:
    """Flag the twins that mass alone cannot tell from real ions, such as CCl for PO (0.17 mDa)."""
    c, h, n, o, s, p, si = map(formulas.count_of, ("C", "H", "N", "O", "S", "P", "Si"))
    halogens = sum(map(formulas.count_of, _HALOGENS))
    excess = h + halogens - (2 * (c + si) + n + p + 2)  # over a saturated molecule
    chlorinated = (formulas.count_of("Cl") > 0) & (p == 0)
    odd: Booleans = (
        (excess > 1)  # more than a proton
        | (n + o > c + 4 * p + 2 * s + 2 * si + 2)  # nothing holds the nitrogen and oxygen
        | (o + s < 2 * p)  # phosphorus keeps its oxygen or sulfur
        | (chlorinated & (2 * (o + s) >= c) & (excess >= -2))  # saturated ethers shed chlorine
    )
    return odd


def element_shares(formulas: Formulas, rows: Integers) -> dict[str, float]:
    """Estimate the share of a run's compounds that have each element, from some of them.

    A share never falls below the usual one, so a run's only sulfur compound is still found.
    """
    found = {symbol: np.count_nonzero(formulas.count_of(symbol)[rows]) for symbol in USUAL_SHARES}
    return {
        symbol: max(usual, (found[symbol] + _USUAL_SPECTRA * usual) / (len(rows) + _USUAL_SPECTRA))
        for symbol, usual in USUAL_SHARES.items()
    }


def element_costs(formulas: Formulas, shares: Mapping[str, float]) -> Doubles:
    """Charge each formula the log odds against each of its less common elements."""
    cost = np.zeros(len(formulas.score))
    for symbol, share in shares.items():
        cost += np.log((1 - share) / share) * (formulas.count_of(symbol) > 0)
    return cost
