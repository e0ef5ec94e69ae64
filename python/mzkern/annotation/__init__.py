"""What an ion is: its formula, isotopes and adducts, and how sure that is."""

from mzkern.annotation._assignments import Assignments
from mzkern.annotation._calibration import Calibration
from mzkern.annotation._ranking import rank_formulas
from mzkern.annotation._recalibration import calibrate, calibrate_on_series

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.annotation._assignments import peak_columns as peak_columns
from mzkern.annotation._chance import Scope as Scope
from mzkern.annotation._differences import (
    Tolerance as Tolerance,
    choose_tolerance as choose_tolerance,
)
from mzkern.annotation._envelope import (
    Swap as Swap,
    expected_height as expected_height,
    swaps_of as swaps_of,
)
from mzkern.annotation._matches import Matches as Matches, key_of as key_of, keys_of as keys_of
from mzkern.annotation._peptides import (
    ELEMENTS as ELEMENTS,
    MAX_RESIDUES as MAX_RESIDUES,
    RESIDUES as RESIDUES,
    compositions as compositions,
    fragment_ions as fragment_ions,
)
from mzkern.annotation._prior import (
    LOWEST_COVALENT_DBE as LOWEST_COVALENT_DBE,
    Prior as Prior,
    log_prior as log_prior,
)
from mzkern.annotation._ranking import (
    as_peaks as as_peaks,
    as_probability as as_probability,
    index_of as index_of,
)
from mzkern.annotation._recalibration import calibration_for as calibration_for
from mzkern.annotation._relations import (
    Relations as Relations,
    isotope_candidates as isotope_candidates,
    relate as relate,
    relative_candidates as relative_candidates,
)
from mzkern.annotation._search import MAX_CANDIDATES as MAX_CANDIDATES, Search as Search
from mzkern.annotation._species import SOFT_ION_RULES as SOFT_ION_RULES
from mzkern.annotation._subformulas import (
    Bounds as Bounds,
    Formulas as Formulas,
    Ranked as Ranked,
    as_bounds as as_bounds,
    chain_fragments as chain_fragments,
    rank_by_subformulas as rank_by_subformulas,
)
from mzkern.annotation._table import Progress as Progress, rank_matches as rank_matches

__all__ = ["Assignments", "Calibration", "calibrate", "calibrate_on_series", "rank_formulas"]
