"""What a chart of the page shows. ``charts.js`` draws it with Plotly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Integers
from mzkern.plot.page._data import data_block


@dataclass(frozen=True)
class PerRow:
    """Values that depend on the chosen row of an explorer: ``values[starts[row]:stops[row]]``."""

    values: NDArray[Any] | Sequence[str]
    starts: Integers
    stops: Integers

    @classmethod
    def of(cls, parts: Sequence[Any], dtype: type = np.float32) -> "PerRow":
        """Join one piece a row."""
        sizes = np.array([len(part) for part in parts], np.int64)
        values: NDArray[Any] = np.concatenate(
            [np.empty(0, dtype), *parts], dtype=dtype, casting="unsafe"
        )
        return cls(values, np.cumsum(sizes) - sizes, np.cumsum(sizes))

    def holding(self, values: NDArray[Any] | Sequence[str]) -> "PerRow":
        """Return other values, cut at the same places."""
        return PerRow(values, self.starts, self.stops)

    def shared(self, part_of_row: Integers) -> "PerRow":
        """Let several rows show the same piece."""
        return PerRow(self.values, self.starts[part_of_row], self.stops[part_of_row])

    def for_members(self, held: Integers, wanted: Integers) -> "PerRow":
        """The pieces belong to ``held``, which rises. Show each of ``wanted`` its own, if any."""
        own = self.shared(np.searchsorted(held, wanted).clip(max=len(held) - 1))
        return PerRow(
            self.values, own.starts, np.where(np.isin(wanted, held), own.stops, own.starts)
        )


@dataclass(frozen=True)
class OfRow:
    """One text or number for each row of an explorer."""

    each: NDArray[Any] | Sequence[Any]


Values: TypeAlias = NDArray[Any] | Sequence[str] | PerRow


@dataclass(frozen=True)
class Series:
    """Attributes:
    text: Shown on hover, and above a stick in place of its m/z.
    z: A map's values, row by row; ``x`` and ``y`` are then its two axes.
    rows: The explorer's row that a click on each point chooses.
    """

    kind: Literal["line", "dashed", "points", "sticks", "bars", "map"]
    x: Values
    y: Values
    name: str | OfRow = ""
    color: str | OfRow = ""
    text: Values | None = None
    z: Values | None = None
    rows: Integers | None = None


@dataclass(frozen=True)
class Span:
    """A shaded range of the x axis, or a line if it has no width."""

    low: float | OfRow
    high: float | OfRow
    name: str = ""
    color: str = "#888888"


@dataclass(frozen=True)
class Chart:
    """Attributes:
    log: Whether the y axis starts logarithmic; None offers no such switch.
    residual: Draw the first series less the second in a panel below.
    is_image: Square pixels, with y downwards.
    wide: Take the whole width of the page.
    """

    title: str | OfRow
    x_title: str
    y_title: str
    series: Sequence[Series]
    spans: Sequence[Span] = ()
    log: bool | None = None
    residual: bool = False
    is_image: bool = False
    wide: bool = False


def chart_grid(*charts: Chart) -> str:
    """Return markup for ``Report.add_html`` that shows charts side by side."""
    return data_block("charts", charts)
