"""Fast numeric kernels for mass spectrometry: correlation, formulas and unmixing."""

from typing import TYPE_CHECKING

from mzkern._errors import ConvergenceWarning, InputError, MissingExtraError, MzkernWarning
from mzkern._lazy import lazy_attributes as _lazy_attributes
from mzkern._runtime import RuntimeInfo, runtime_info

__version__ = "0.2.0"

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

if TYPE_CHECKING:
    from mzkern import (
        annotation as annotation,
        cluster as cluster,
        estimators as estimators,
        io as io,
        plot as plot,
        signals as signals,
        simulate as simulate,
        workflows as workflows,
    )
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
else:
    # Each kernel's Python half loads on first use, as does all that needs SciPy or an extra.
    _KERNELS = ("correlation", "formula", "unmixing")
    _OTHERS = (
        "annotation",
        "cluster",
        "estimators",
        "io",
        "plot",
        "signals",
        "simulate",
        "workflows",
    )
    __getattr__ = _lazy_attributes(globals(), _KERNELS + _OTHERS, exporters=_KERNELS)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
