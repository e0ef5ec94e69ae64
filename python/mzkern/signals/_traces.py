"""The data matrix of the workflows: one row a scan, one column an ion."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzkern._display import ShownAsTable
from mzkern._typing import Doubles, Integers
from mzkern.signals._checks import Polarity, as_doubles, as_labels, as_polarity
from mzkern.signals._peaks import PeakList

if TYPE_CHECKING:
    import pandas as pd

MAX_VALUES = 4_000_000_000  # in a matrix that is read into memory
SECONDS_PER_UNIT = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True, eq=False, repr=False)
class IonTraces(ShownAsTable):
    """Intensities of ions along time, depth, drift time or pixels.

    Attributes:
        mz: One value a column, in the order of the source, which need not be rising.
        axis: One value a row, in ``axis_unit``.
        intensity: Scans x ions. Floats or integer counts, kept as they come and never copied.
        labels: One text an ion, often empty.
        axis_name: What the axis is: "time", "sputter time", "drift time", "pixel", "scan", ...
        axis_unit: Such as "s", "min", "ms" or "nm"; empty if there is none.
        pixels: For an image, scans x 3 integers: the x, y and z of each row, counted from 0.
        metadata: How the traces were made, such as the tolerance of an extraction; plain values.
    """

    mz: Doubles
    axis: Doubles
    intensity: NDArray[Any]
    labels: tuple[str, ...] = ()
    _: KW_ONLY
    axis_name: str = "time"
    axis_unit: str = "s"
    polarity: Polarity | None = None
    pixels: Integers | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        intensity = np.asanyarray(self.intensity)
        if intensity.dtype.kind not in "fiu":
            raise TypeError(f"intensity must hold real numbers, not {intensity.dtype}")
        if intensity.ndim != 2:
            raise ValueError(f"intensity must be scans x ions, but has shape {intensity.shape}")
        scans, ions = intensity.shape
        as_polarity(self.polarity)
        object.__setattr__(self, "intensity", intensity)
        object.__setattr__(self, "mz", as_doubles(self.mz, "mz", length=ions))
        object.__setattr__(self, "axis", as_doubles(self.axis, "axis", length=scans))
        object.__setattr__(self, "labels", as_labels(self.labels, "labels", ions))
        if self.pixels is not None:
            pixels = np.asarray(self.pixels)
            if pixels.dtype.kind not in "iu" or pixels.shape not in ((scans, 2), (scans, 3)):
                raise ValueError(f"pixels must be {scans} x 2 or {scans} x 3 integers")
            object.__setattr__(self, "pixels", np.pad(pixels, ((0, 0), (0, 3 - pixels.shape[1]))))

    def __repr__(self) -> str:
        return f"IonTraces({len(self.axis)} scans x {len(self.mz)} ions, along {self.axis_title})"

    @property
    def axis_title(self) -> str:
        """The axis with its unit, as in "time (s)"."""
        return title_of(self.axis_name, self.axis_unit)

    def seconds(self) -> Doubles | None:
        """Return the axis in seconds, or None if its unit is not one of time."""
        factor = SECONDS_PER_UNIT.get(self.axis_unit)
        return None if factor is None else self.axis * factor

    def take(
        self, *, scans: ArrayLike | slice | None = None, ions: ArrayLike | slice | None = None
    ) -> "IonTraces":
        """Return the rows and columns that masks, indices or slices pick."""
        rows, columns = _as_index(scans), _as_index(ions)
        return dataclasses.replace(
            self,
            mz=self.mz[columns],
            axis=self.axis[rows],
            intensity=self.intensity[rows][:, columns],
            labels=tuple(self.labels[i] for i in np.arange(len(self.mz))[columns]),
            pixels=None if self.pixels is None else self.pixels[rows],
        )

    def mean_spectrum(self) -> PeakList:
        """Return each ion's intensity averaged over the scans; missing values (NaN) count as 0."""
        return PeakList(self.mz, column_sums(self.intensity) / max(len(self.axis), 1), self.labels)

    def to_frame(self) -> "pd.DataFrame":
        """Return the matrix, with the axis as its index and the m/z values as its columns."""
        import pandas as pd

        return pd.DataFrame(
            self.intensity,
            index=pd.Index(self.axis, name=self.axis_title),
            columns=pd.Index(self.mz, name="mz"),
        )


def title_of(name: str, unit: str) -> str:
    """Return a quantity with its unit, if it has one."""
    return f"{name} ({unit})" if unit else name


def column_sums(matrix: NDArray[Any]) -> Doubles:
    """Add up each column, leaving out missing values (NaN)."""
    total: Doubles = matrix.sum(axis=0, dtype=np.float64)
    if (gaps := np.isnan(total)).any():
        total[gaps] = np.nansum(matrix[:, gaps], axis=0, dtype=np.float64)
    return total


def _as_index(picks: ArrayLike | slice | None) -> NDArray[Any] | slice:
    if picks is None or isinstance(picks, slice):
        return picks or slice(None)
    array = np.atleast_1d(picks)
    return array if array.size else slice(0)
