"""Resolving a scans x ions matrix into non-negative profiles and spectra."""

from mzkern.unmixing._mcr import mcr_als
from mzkern.unmixing._nmf import nmf
from mzkern.unmixing._nnls import nnls
from mzkern.unmixing._rank import estimate_rank
from mzkern.unmixing._result import Factorization
from mzkern.unmixing._simplisma import simplisma

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern._arguments import is_sparse as is_sparse
from mzkern.unmixing._block import Block as Block
from mzkern.unmixing._constraints import ProfileConstraints as ProfileConstraints
from mzkern.unmixing._count import RankEstimate as RankEstimate
from mzkern.unmixing._factors import Fixed as Fixed, Init as Init
from mzkern.unmixing._iteration import (
    FitState as FitState,
    Stopping as Stopping,
    hook_for as hook_for,
    reporting as reporting,
)
from mzkern.unmixing._matrix import (
    Matrix as Matrix,
    as_dense as as_dense,
    as_matrix as as_matrix,
    to_dense as to_dense,
)
from mzkern.unmixing._mcr import fit_mcr_als as fit_mcr_als
from mzkern.unmixing._new_scans import (
    least_squares_profiles as least_squares_profiles,
    poisson_profiles as poisson_profiles,
)
from mzkern.unmixing._nmf import Loss as Loss, fit_nmf as fit_nmf
from mzkern.unmixing._rank import (
    RANK_METHODS as RANK_METHODS,
    RankMethod as RankMethod,
    explain_rank as explain_rank,
)
from mzkern.unmixing._row_blocks import (
    PerRow as PerRow,
    RowBlocks as RowBlocks,
    Step as Step,
    Sums as Sums,
    add_sums as add_sums,
)
from mzkern.unmixing._survey import (
    as_component_count as as_component_count,
    reciprocal as reciprocal,
)

__all__ = ["Factorization", "estimate_rank", "mcr_als", "nmf", "nnls", "simplisma"]
