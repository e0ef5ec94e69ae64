"""Chemical filtering of SIMS data (Edney et al. 2022), with ranked formulas and recalibration."""

from mzkern.workflows.sims._assignments import Assignments
from mzkern.workflows.sims._calibration import Calibration
from mzkern.workflows.sims._classes import PRESETS, ChemicalClass
from mzkern.workflows.sims._factors import Factors, factorize
from mzkern.workflows.sims._filtering import analyse
from mzkern.workflows.sims._library import Library
from mzkern.workflows.sims._proteins import find_in_proteins, protein_coverage
from mzkern.workflows.sims._ranking import rank_formulas
from mzkern.workflows.sims._recalibration import calibrate, calibrate_on_series
from mzkern.workflows.sims._recipe import Recipe
from mzkern.workflows.sims._recipe_keys import recipe_from_dict, recipe_to_dict
from mzkern.workflows.sims._result import SimsResult, compare

__all__ = [
    "PRESETS",
    "Assignments",
    "Calibration",
    "ChemicalClass",
    "Factors",
    "Library",
    "Recipe",
    "SimsResult",
    "analyse",
    "calibrate",
    "calibrate_on_series",
    "compare",
    "factorize",
    "find_in_proteins",
    "protein_coverage",
    "rank_formulas",
    "recipe_from_dict",
    "recipe_to_dict",
]
