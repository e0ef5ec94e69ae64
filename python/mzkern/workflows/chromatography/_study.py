"""The compounds of many runs in one table."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mzkern._display import ShownAsTable
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals import Spectrum
from mzkern.workflows.chromatography._drift import Drift

if TYPE_CHECKING:
    import pandas as pd

FIRST_COLUMNS = ("compound", "apex_s", "base_peak_mz")


@dataclass(frozen=True, eq=False, repr=False)
class Study(ShownAsTable):
    """Compounds by rising time. The matrices are compounds x runs.

    Attributes:
        names: Of the runs.
        apex: In seconds, as in the median run.
        areas: NaN only where a run ends before the compound, or starts after it.
        members: The compound of that run that gave the area, counted from 0; -1 in a gap.
        spectra: Each from the run in which the compound is clearest.
        drifts: Of each run against the run ``reference``.
    """

    names: tuple[str, ...]
    apex: Doubles
    base_peak_mz: Doubles
    areas: Doubles
    members: Integers
    spectra: tuple[Spectrum, ...]
    drifts: tuple[Drift, ...]
    reference: int

    def __len__(self) -> int:
        return len(self.apex)

    def __repr__(self) -> str:
        return f"Study({len(self)} compounds x {len(self.names)} runs)"

    @property
    def filled(self) -> Booleans:
        """Where the compound was not found, and the area is that of the raw signal."""
        return np.asarray(self.members < 0)

    def columns(self, values: NDArray[Any] | None = None) -> dict[str, NDArray[Any]]:
        """Return the columns of ``to_frame``, or the same with another matrix for the areas."""
        first = (np.arange(1, len(self) + 1), self.apex, self.base_peak_mz)
        by_run = (self.areas if values is None else values).T
        return dict(zip((*FIRST_COLUMNS, *self.names), (*first, *by_run), strict=True))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a compound, numbered from 1, with a column of areas a run."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def to_spectra(self) -> list[Spectrum]:
        """Return the spectrum of each compound, in the order of the table."""
        return list(self.spectra)
