"""What the correlation functions return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mzkern._display import ShownAsTable
from mzkern._typing import Doubles, Floats

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("lag", "peak", "pearson", "symmetry_index")


@dataclass(frozen=True, eq=False, repr=False)
class Correlation(ShownAsTable):
    """Four measures of each ion, or of each pair: ``[i, j]`` is ion j against reference i.

    All four are NaN where a trace is constant or not finite.

    Attributes:
        lag: Where the filtered correlogram is highest, in the unit of ``dt``. An ion that comes
            after the reference has a positive lag.
        peak: The highest sample of the filtered correlogram, at most 1.
        pearson: The unfiltered correlation at lag 0; a cosine when ``center=False``.
        symmetry_index: From 0, for a correlogram that is symmetric about lag 0, to 1.
        mz: The m/z of each ion, if the data carried it.
    """

    lag: Floats
    peak: Floats
    pearson: Floats
    symmetry_index: Floats
    mz: Doubles | None = None

    def to_frame(self) -> "pd.DataFrame":
        """Return a row an ion, or a row a pair with the columns ``reference`` and ``ion`` first."""
        import pandas as pd

        if self.lag.ndim == 2:
            return _pair_frame(self, *np.indices(self.lag.shape).reshape(2, self.lag.size))
        masses = {} if self.mz is None else {"mz": self.mz}
        return pd.DataFrame(masses | _columns(self)).rename_axis("ion")

    def __repr__(self) -> str:
        return f"Correlation({' x '.join(map(str, self.lag.shape))} ions)"


@dataclass(frozen=True, eq=False, repr=False)
class CorrelatedPairs(ShownAsTable):
    """The pairs above a threshold, each once, sorted by ``reference`` and then by ``ion``.

    ``reference`` and ``ion`` are indices of ions, and ``reference`` is the lower. The measures
    are those of `Correlation` at ``[reference, ion]``, and ``mz`` too is as it is there.
    """

    reference: NDArray[np.int64]
    ion: NDArray[np.int64]
    lag: Floats
    peak: Floats
    pearson: Floats
    symmetry_index: Floats
    mz: Doubles | None = None

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a pair."""
        return _pair_frame(self, self.reference, self.ion)

    def __len__(self) -> int:
        return len(self.ion)

    def __repr__(self) -> str:
        return f"CorrelatedPairs({len(self)} pairs)"


def _columns(result: Correlation | CorrelatedPairs) -> dict[str, Any]:
    return {name: getattr(result, name).ravel() for name in MEASURES}


def _pair_frame(result: Correlation | CorrelatedPairs, reference: Any, ion: Any) -> "pd.DataFrame":
    import pandas as pd

    columns = {"reference": reference, "ion": ion}
    if result.mz is not None:
        columns |= {"reference_mz": result.mz[reference], "mz": result.mz[ion]}
    return pd.DataFrame(columns | _columns(result))
