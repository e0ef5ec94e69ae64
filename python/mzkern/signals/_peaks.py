"""Peak lists: plain ones, and library spectra with their metadata."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mzkern._display import ShownAsTable
from mzkern._typing import Doubles
from mzkern.signals._checks import Polarity, as_doubles, as_labels, as_polarity

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PeakList(ShownAsTable):
    """Peaks in the order in which they were given. ``labels`` has a text a peak, often empty.

    ``columns`` names the columns of a table that were read, as "mz_column" and "intensity_column".
    """

    mz: Doubles
    intensity: Doubles
    labels: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        count = len(mz := as_doubles(self.mz, "mz"))
        object.__setattr__(self, "mz", mz)
        object.__setattr__(self, "intensity", as_doubles(self.intensity, "intensity", length=count))
        object.__setattr__(self, "labels", as_labels(self.labels, "labels", count))

    def __len__(self) -> int:
        return len(self.mz)

    def __repr__(self) -> str:
        span = f", m/z {self.mz.min():g} to {self.mz.max():g}" if len(self) else ""
        return f"PeakList({len(self)} peaks{span})"

    def take(self, peaks: ArrayLike) -> "PeakList":
        """Return the peaks that a mask or an array of indices picks."""
        picks = np.asarray(peaks)
        kept = np.arange(len(self))[picks if picks.size else slice(0)]
        labels = tuple(self.labels[i] for i in kept)
        return PeakList(self.mz[kept], self.intensity[kept], labels, columns=self.columns)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a peak: mz, intensity, and label if any peak has one."""
        import pandas as pd

        labels = {"label": self.labels} if any(self.labels) else {}
        return pd.DataFrame({"mz": self.mz, "intensity": self.intensity, **labels})


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(PeakList):
    """A peak list with metadata: one record of an MSP or MGF file.

    Attributes:
        labels: The annotation of each peak.
        time: The retention time in seconds.
        charge: The precursor's charge, with its sign.
        adduct: The precursor type, such as "[M+H]+".
        formula: The formula of the neutral molecule.
        metadata: All other fields, by upper-case key.
    """

    _: KW_ONLY
    name: str = ""
    precursor_mz: float | None = None
    time: float | None = None
    charge: int | None = None
    polarity: Polarity | None = None
    ms_level: int | None = None
    adduct: str = ""
    formula: str = ""
    metadata: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        as_polarity(self.polarity)
        metadata = {str(key).upper(): str(value) for key, value in self.metadata.items()}
        object.__setattr__(self, "metadata", metadata)

    def __repr__(self) -> str:
        return f"Spectrum({self.name!r}, {len(self)} peaks)"
