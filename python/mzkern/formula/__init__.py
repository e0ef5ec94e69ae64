"""Molecular formulas: masses, isotope patterns, and the exhaustive search for those of a peak."""

from mzkern.formula._adduct import Adduct
from mzkern.formula._bounds import ElementBounds, parse_elements
from mzkern.formula._candidates import Candidates
from mzkern.formula._formula import Formula
from mzkern.formula._hill import hill_formulas
from mzkern.formula._nuclides import ELECTRON_MASS, Nuclide, isotopes, nuclide
from mzkern.formula._pattern import IsotopePattern
from mzkern.formula._rules import Rules
from mzkern.formula._search import (
    SearchTooLargeError,
    count_formulas,
    find_formulas,
    iter_formulas,
)
from mzkern.formula._valences import Valences

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.formula._rules import Limits as Limits, as_limits as as_limits
from mzkern.formula._search import (
    DEFAULT_MAX_CANDIDATES as DEFAULT_MAX_CANDIDATES,
    DEFAULT_MAX_STEPS as DEFAULT_MAX_STEPS,
)
from mzkern.formula._valences import twice_dbe_weights as twice_dbe_weights

__all__ = [
    "ELECTRON_MASS",
    "Adduct",
    "Candidates",
    "ElementBounds",
    "Formula",
    "IsotopePattern",
    "Nuclide",
    "Rules",
    "SearchTooLargeError",
    "Valences",
    "count_formulas",
    "find_formulas",
    "hill_formulas",
    "isotopes",
    "iter_formulas",
    "nuclide",
    "parse_elements",
]
