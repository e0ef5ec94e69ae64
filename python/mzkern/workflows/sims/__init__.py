"""Chemical filtering of SIMS data (Edney et al. 2022), with ranked formulas and recalibration."""

from mzkern.annotation import (
    Assignments,
    Calibration,
    calibrate,
    calibrate_on_series,
    rank_formulas,
)
from mzkern.workflows.sims._classes import PRESETS, ChemicalClass
from mzkern.workflows.sims._comparison import compare, compare_formulas
from mzkern.workflows.sims._factors import Factors, factorize
from mzkern.workflows.sims._filtering import analyse
from mzkern.workflows.sims._layers import Layers, sort_by_depth
from mzkern.workflows.sims._library import Library
from mzkern.workflows.sims._proteins import find_in_proteins, protein_coverage
from mzkern.workflows.sims._recipe import Recipe
from mzkern.workflows.sims._recipe_keys import recipe_from_dict, recipe_to_dict
from mzkern.workflows.sims._result import SimsResult

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.workflows.sims._classes import parse_range as parse_range
from mzkern.workflows.sims._comparison import (
    formula_comparison as formula_comparison,
    free_title as free_title,
)
from mzkern.workflows.sims._matrices import as_dense as as_dense, matrix_of as matrix_of
from mzkern.workflows.sims._result import (
    file_stems as file_stems,
    layer_columns as layer_columns,
    summary_columns as summary_columns,
    unassigned_columns as unassigned_columns,
)

__all__ = [
    "PRESETS",
    "Assignments",
    "Calibration",
    "ChemicalClass",
    "Factors",
    "Layers",
    "Library",
    "Recipe",
    "SimsResult",
    "analyse",
    "calibrate",
    "calibrate_on_series",
    "compare",
    "compare_formulas",
    "factorize",
    "find_in_proteins",
    "protein_coverage",
    "rank_formulas",
    "recipe_from_dict",
    "recipe_to_dict",
    "sort_by_depth",
]
