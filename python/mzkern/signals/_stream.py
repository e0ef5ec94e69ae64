"""Ion traces whose matrix is made a block of rows at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from numpy.typing import NDArray

from mzkern._arguments import as_integer
from mzkern._typing import Doubles, Integers
from mzkern.signals._checks import Polarity
from mzkern.signals._traces import IonTraces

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

    def blocks(self, rows: int | None = None) -> Iterator[NDArray[Any]]:
        """Yield the matrix from top to bottom, so many rows (by default 32 MB) at a time."""
        scans, ions = self.shape
        if rows is None:
            rows = max(_VALUES_PER_BLOCK // max(ions, 1), 1)
        for start in range(0, scans, as_integer(rows, "rows", minimum=1)):
            yield self.read(start, min(start + rows, scans))

    def with_intensity(self, intensity: NDArray[Any]) -> IonTraces:
        """Return the traces that have these fields and the given matrix."""
        fields = {name: value for name, value in vars(self).items() if name != "read"}
        return IonTraces(intensity=intensity, **fields)
