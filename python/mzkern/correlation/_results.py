"""What the correlation functions return."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Correlation:
    """Four measures of each ion, or of each pair: ``[i, j]`` is ion j against reference i.

    All four are NaN where a trace is constant or not finite.

    Attributes:
        lag: Where the filtered correlogram is highest, in the unit of ``dt``. An ion that comes
            after the reference has a positive lag.
        peak: The highest sample of the filtered correlogram, at most 1.
        pearson: The unfiltered correlation at lag 0; a cosine when ``center=False``.
        symmetry_index: From 0, for a correlogram that is symmetric about lag 0, to 1.
    """

    lag: Floats
    peak: Floats
    pearson: Floats
    symmetry_index: Floats

    def to_frame(self) -> "pd.DataFrame":
        """Return a row an ion, or a row a pair with the columns ``reference`` and ``ion`` first."""
        import pandas as pd

        columns = {field.name: getattr(self, field.name).ravel() for field in fields(self)}
        if self.lag.ndim == 1:
            return pd.DataFrame(columns).rename_axis("ion")
        reference, ion = np.indices(self.lag.shape).reshape(2, self.lag.size)
        return pd.DataFrame({"reference": reference, "ion": ion} | columns)

    def __repr__(self) -> str:
        return f"Correlation({' x '.join(map(str, self.lag.shape))} ions)"


@dataclass(frozen=True, eq=False, repr=False)
class CorrelatedPairs:
    """The pairs above a threshold, each once, sorted by ``reference`` and then by ``ion``.

    ``reference`` and ``ion`` are indices of ions, and ``reference`` is the lower. The measures
    are those of `Correlation` at ``[reference, ion]``.
    """

    reference: NDArray[np.int64]
    ion: NDArray[np.int64]
    lag: Floats
    peak: Floats
    pearson: Floats
    symmetry_index: Floats

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a pair."""
        import pandas as pd

        return pd.DataFrame({field.name: getattr(self, field.name) for field in fields(self)})

    def __len__(self) -> int:
        return len(self.ion)

    def __repr__(self) -> str:
        return f"CorrelatedPairs({len(self)} pairs)"
