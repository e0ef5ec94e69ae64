"""Ion traces that hold only their measured points."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Doubles, Integers
from mzkern.signals._checks import Polarity
from mzkern.signals._traces import IonTraces

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@dataclass(frozen=True, eq=False, repr=False)
class SparseTraces:
    """As ``IonTraces``, but ion i has just the points ``starts[i]`` to ``starts[i + 1]``.

    Attributes:
        scans: The row of each point, rising within an ion.
        point_mz: The m/z that was measured at each point.
    """

    mz: Doubles
    axis: Doubles
    starts: Integers
    scans: NDArray[np.int32]
    intensity: Doubles
    point_mz: Doubles
    _: KW_ONLY
    axis_name: str = "time"
    axis_unit: str = "s"
    polarity: Polarity | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, traces: IonTraces) -> "SparseTraces":
        """Take the positive values of a matrix, with the ions by rising m/z."""
        order = np.argsort(traces.mz, kind="stable")
        mz = traces.mz[order]
        ions, scans = np.nonzero((traces.intensity > 0).T[order])
        return cls(
            mz,
            traces.axis,
            np.searchsorted(ions, np.arange(len(mz) + 1)),
            scans.astype(np.int32),
            np.asarray(traces.intensity[scans, order[ions]], dtype=np.float64),
            mz[ions],
            axis_name=traces.axis_name,
            axis_unit=traces.axis_unit,
            polarity=traces.polarity,
            metadata=traces.metadata,
        )

    def __repr__(self) -> str:
        shape = f"{len(self.axis)} scans x {len(self.mz)} ions"
        return f"SparseTraces({shape}, {len(self.scans)} points)"

    def to_sparse(self) -> "csc_array[np.float64]":
        """Return the scans x ions matrix."""
        from scipy.sparse import csc_array

        shape = (len(self.axis), len(self.mz))
        return csc_array((self.intensity, self.scans, self.starts), shape=shape)
