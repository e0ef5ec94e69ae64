"""Fast numeric kernels for mass spectrometry: correlation, formulas and unmixing."""

from mzkern._errors import ConvergenceWarning, InputError, MissingExtraError, MzkernWarning
from mzkern._lazy import lazy_submodules as _lazy_submodules
from mzkern._runtime import RuntimeInfo, runtime_info
from mzkern.correlation import (
    CorrelatedPairs,
    Correlation,
    correlate,
    correlate_pairs,
    correlograms,
)
from mzkern.formula import (
    Candidates,
    Formula,
    Rules,
    SearchTooLargeError,
    count_formulas,
    find_formulas,
    iter_formulas,
)
from mzkern.unmixing import Factorization, estimate_rank, mcr_als, nmf, nnls, simplisma

__version__ = "0.1.0"

__all__ = [
    "Candidates",
    "ConvergenceWarning",
    "CorrelatedPairs",
    "Correlation",
    "Factorization",
    "Formula",
    "InputError",
    "MissingExtraError",
    "MzkernWarning",
    "Rules",
    "RuntimeInfo",
    "SearchTooLargeError",
    "correlate",
    "correlate_pairs",
    "correlograms",
    "count_formulas",
    "estimate_rank",
    "find_formulas",
    "iter_formulas",
    "mcr_als",
    "nmf",
    "nnls",
    "runtime_info",
    "simplisma",
]

# These load pandas, SciPy or an extra, so they wait until they are used.
__getattr__ = _lazy_submodules(
    __name__, ("cluster", "estimators", "io", "plot", "signals", "simulate", "workflows")
)
