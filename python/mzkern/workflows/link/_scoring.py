"""How well a formula fits its ion. Scores are rough log-likelihoods."""

import numpy as np

from mzkern._statistics import student
from mzkern._typing import Doubles, Integers
from mzkern.annotation import HEAVY_TWO_PER_ATOM, Formulas, HeavyTwo, is_odd_fragment, oddity
from mzkern.formula import Rules
from mzkern.workflows.link._classes import enumerate_scored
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


def molecular_formulas(mz: Doubles, heavy: HeavyTwo, settings: Settings) -> Formulas:
    """Enumerate the formulas of soft ions, scored on all but fragments and ``element_costs``."""
    widths = tolerance(mz, settings.ppm)
    sigma_ppm = 1e6 * widths / mz / _SIGMAS

    def score(formulas: Formulas, ion: Integers) -> Doubles:
        error, misfit = _misfits(formulas, ion, sigma_ppm, heavy)
        cost = oddity(formulas, settings.ionisation.hydrogens)
        return error + misfit - settings.prior * cost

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
        return worth[ion] * np.exp(fit - settings.prior * _ODD_FRAGMENT * is_odd_fragment(formulas))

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
