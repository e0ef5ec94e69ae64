"""Series made from results, cut to a size that keeps the page small and quick."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._segments import offsets_of, places
from mzkern._typing import Doubles, Floats, Integers
from mzkern.plot._style import MUTED, color
from mzkern.plot.page._charts import OfRow, PerRow, Series, Values

# Plotly's script takes 5 MB of a page. Each of these budgets takes at most 4.5 MB more.
_MOST_STICKS = 120_000
_MOST_TRACE_POINTS = 400_000
_MOST_PIXELS = 800_000
# More than these in one chart make it slow to draw and to zoom.
MOST_DOTS = 2_000
MOST_STICKS_A_CHART = 10_000
_MOST_POINTS_A_TRACE = 4_000


def tallest(heights: NDArray[Any], most: int) -> Integers:
    """Return the places of the largest values, in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(np.abs(heights)), kind="stable")[:most])


def sticks_by_row(
    row: Integers,
    mz: Doubles,
    heights: Floats,
    rows: int,
    *,
    text: Sequence[str] | NDArray[Any] | None = None,
    name: str = "",
    tint: str | OfRow = "",
) -> Series:
    """Give each row its peaks. Past the budget, the longest spectra lose their weakest."""
    rank = places(row, np.abs(heights))
    most = int(np.searchsorted(np.cumsum(np.bincount(rank)), _MOST_STICKS, side="right"))
    kept = np.flatnonzero(rank < min(max(most, 1), MOST_STICKS_A_CHART))
    kept = kept[np.lexsort((mz[kept], row[kept]))]
    offsets = offsets_of(row[kept], rows)
    x = PerRow(mz[kept], offsets[:-1], offsets[1:])
    texts = None if text is None else x.holding(np.asarray(text, dtype=object)[kept])
    y = x.holding(heights[kept].astype(np.float32))
    return Series("sticks", x, y, name, tint or color(0), texts)


def sticks_of_matrix(spectra: Floats, mz: Doubles, labels: Sequence[str] = ()) -> Series:
    """Give each row of components x ions its spectrum, in percent of its base peak."""
    percent = 100 * spectra / np.maximum(np.abs(spectra).max(axis=1, keepdims=True), 1e-300)
    row, ion = np.nonzero(np.abs(percent) >= 0.01)
    text = np.asarray(labels, dtype=object)[ion] if any(labels) else None
    return sticks_by_row(row, mz[ion], percent[row, ion], len(spectra), text=text)


def traces_by_row(axis: Doubles, traces: Floats) -> tuple[Doubles, PerRow]:
    """Give each row its column of scans x rows. Past the budget, adjacent scans are averaged."""
    scans, rows = traces.shape
    step = -(-scans // min(max(_MOST_TRACE_POINTS // max(rows, 1), 2), _MOST_POINTS_A_TRACE))
    starts = np.arange(0, scans, step)
    sizes = np.diff(starts, append=scans)
    means = np.add.reduceat(traces, starts, dtype=np.float64) / sizes[:, None]
    firsts = len(starts) * np.arange(rows)
    values = PerRow(means.T.astype(np.float32).ravel(), firsts, firsts + len(starts))
    return np.add.reduceat(axis, starts) / sizes, values


def image_of(
    values: Floats, pixels: Integers, most_pixels: int
) -> tuple[Doubles, Doubles, Doubles]:
    """Lay scans x rows out as x, y and rows x height x width. Layers of depth are summed."""
    corner, far = pixels[:, :2].min(axis=0), pixels[:, :2].max(axis=0)
    step = max(int(np.ceil(np.sqrt(np.prod(far - corner + 1.0) / most_pixels))), 1)
    x, y = ((pixels[:, :2] - corner) // step).T
    width, height = x.max() + 1, y.max() + 1
    cells = y * width + x
    images = np.array([np.bincount(cells, column, width * height) for column in values.T], float)
    images[:, np.bincount(cells, minlength=width * height) == 0] = np.nan
    across, down = (
        start + (step - 1) / 2 + step * np.arange(count)
        for start, count in zip(corner, (width, height), strict=True)
    )
    return across, down, images.reshape(-1, height, width)


def maps_by_row(values: Floats, pixels: Integers, share: float = 1.0) -> Series:
    """Give each row its map. Past its ``share`` of the budget, adjacent pixels are summed."""
    x, y, images = image_of(values, pixels, int(share * _MOST_PIXELS) // values.shape[1] + 1)
    return Series("map", x, y, z=PerRow.of([image.ravel() for image in images]))


def fit_of(x: Values, measured: Values, whole: Values, own: Values, noun: str) -> list[Series]:
    """Show measured points under the whole model and under one row's part of it."""
    return [
        Series("points", x, measured, "measured", "#000000"),
        Series("line", x, whole, f"all {noun}s", MUTED),
        Series("line", x, own, f"this {noun}", color(0)),
    ]
