"""Ion traces whose matrix is made a block of rows at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_integer
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals._checks import Polarity
from mzkern.signals._peaks import PeakList
from mzkern.signals._traces import IonTraces, column_sums, title_of

_VALUES_PER_BLOCK = 1 << 22  # 32 MB


@dataclass(frozen=True, eq=False, repr=False)
class TraceStream:
    """The fields of ``IonTraces``, with ``read(start, stop)`` for rows in place of the matrix."""

    mz: Doubles
    axis: Doubles
    read: Callable[[int, int], NDArray[Any]]
    labels: tuple[str, ...] = ()
    _: KW_ONLY
    axis_name: str = "time"
    axis_unit: str = "s"
    polarity: Polarity | None = None
    pixels: Integers | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, traces: IonTraces) -> "TraceStream":
        """Stream traces that are in memory or memory-mapped."""
        fields = {name: value for name, value in vars(traces).items() if name != "intensity"}
        return cls(read=lambda start, stop: traces.intensity[start:stop], **fields)

    def __repr__(self) -> str:
        return f"TraceStream({self.shape[0]} scans x {self.shape[1]} ions)"

    @property
    def shape(self) -> tuple[int, int]:
        """Scans and ions."""
        return len(self.axis), len(self.mz)

    @property
    def axis_title(self) -> str:
        """The axis with its unit, as in "time (s)"."""
        return title_of(self.axis_name, self.axis_unit)

    def blocks(self, rows: int | None = None) -> Iterator[NDArray[Any]]:
        """Yield the matrix from top to bottom, so many rows (by default 32 MB) at a time."""
        scans, rows = len(self.axis), self._block_rows if rows is None else rows
        for start in range(0, scans, as_integer(rows, "rows", minimum=1)):
            yield self.read(start, min(start + rows, scans))

    def take(self, *, scans: Booleans | None = None, ions: Booleans | None = None) -> "TraceStream":
        """Return the rows and columns that masks pick. Nothing is read yet."""
        if scans is None and ions is None:
            return self
        rows = np.arange(self.shape[0]) if scans is None else np.flatnonzero(scans)
        columns = np.arange(self.shape[1]) if ions is None else np.flatnonzero(ions)

        def read(start: int, stop: int) -> NDArray[Any]:
            # In pieces, since a few columns or rows may be wanted from very many.
            pieces = [self.read(0, 0)[:, columns]]
            wanted = rows[start:stop]
            for group in np.split(wanted, np.flatnonzero(np.diff(wanted // self._block_rows)) + 1):
                if len(group):
                    block = self.read(group[0], group[-1] + 1)
                    pieces.append(block[np.ix_(group - group[0], columns)])
            return np.concatenate(pieces)

        return replace(
            self,
            mz=self.mz[columns],
            axis=self.axis[rows],
            read=read,
            labels=self.labels and tuple(self.labels[ion] for ion in columns),
            pixels=None if self.pixels is None else self.pixels[rows],
        )

    def mean_spectrum(self) -> PeakList:
        """Return each ion's intensity averaged over the scans, as ``IonTraces`` does."""
        total = sum(map(column_sums, self.blocks()), np.zeros(len(self.mz)))
        return PeakList(self.mz, total / max(len(self.axis), 1), self.labels)

    @property
    def _block_rows(self) -> int:
        return max(_VALUES_PER_BLOCK // max(len(self.mz), 1), 1)

    def with_intensity(self, intensity: NDArray[Any]) -> IonTraces:
        """Return the traces that have these fields and the given matrix."""
        fields = {name: value for name, value in vars(self).items() if name != "read"}
        return IonTraces(intensity=intensity, **fields)


Traces: TypeAlias = IonTraces | TraceStream
