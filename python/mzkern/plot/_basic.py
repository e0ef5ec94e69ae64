"""The two plots that every workflow needs: a stick spectrum, and traces along an axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mzkern._typing import Doubles
from mzkern.plot import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Labels closer than this share of the m/z range would overprint each other.
_LABEL_SPACING = 0.11
# Both as shares of the tallest peak.
_LABEL_HEIGHT = 0.2
_LOWEST_LABELLED = 0.02
# Several to a pixel: sticks hidden behind a taller one in the same slot only cost time.
_STICK_SLOTS = 4000
_MOST_POINTS_TO_AVOID = 20_000


def plot_spectrum(
    mz: ArrayLike,
    intensity: ArrayLike,
    *,
    ax: Axes | None = None,
    color: str | None = None,
    label: str | None = None,
    annotate: int = 5,
    annotations: Sequence[str] | None = None,
) -> Axes:
    """Draw a stick spectrum, and write m/z, or ``annotations``, at its ``annotate`` top peaks."""
    ax = _style.axes_or_new(ax)
    positions, heights = np.asarray(mz, dtype=float), np.asarray(intensity, dtype=float)
    if positions.ndim != 1 or positions.shape != heights.shape:
        raise ValueError("mz and intensity must be 1-D and of one length")
    shown = visible_sticks(positions, heights)
    # One broken line draws many times faster than a collection of segments.
    ax.plot(
        np.repeat(positions[shown], 3),
        (heights[shown, None] * [0.0, 1.0, np.nan]).ravel(),
        color=color or _style.color(0),
        linewidth=1.0,
        solid_capstyle="butt",
        label=label and _style.literal(label),
    )[0].sticky_edges.y.append(0.0)
    ax.margins(y=0.12)
    ax.set(xlabel="m/z", ylabel="intensity")
    spec = mz_format(positions)
    for peak in labelled_peaks(positions, heights, shown, annotate):
        text = format(positions[peak], spec) if annotations is None else annotations[peak]
        ax.annotate(
            _style.literal(text),
            (positions[peak], heights[peak]),
            xytext=(0, 2 if heights[peak] > 0 else -9),
            textcoords="offset points",
            ha="center",
            fontsize=8,
        )
    return ax


def mz_format(mz: Doubles) -> str:
    """Return the format for m/z labels: four decimals, or as few as all of the values have."""
    return next((f".{count}f" for count in range(4) if (mz.round(count) == mz).all()), ".4f")


def visible_sticks(positions: Doubles, heights: Doubles, *, slots: int = _STICK_SLOTS) -> list[int]:
    """Return the peaks that a reader could see, tallest first."""
    order = np.argsort(-np.abs(heights), kind="stable")
    order = order[np.isfinite(heights[order]) & (heights[order] != 0)]
    if order.size > slots:
        places = ((positions[order] - positions.min()) / (np.ptp(positions) or 1)) * slots
        signed_slots = 2 * places.astype(int) + (heights[order] < 0)
        order = order[np.sort(np.unique(signed_slots, return_index=True)[1])]
    return [int(peak) for peak in order]


def labelled_peaks(
    positions: Doubles,
    heights: Doubles,
    tallest_first: list[int],
    count: int,
    *,
    spacing: float = _LABEL_SPACING,
) -> list[int]:
    """Return up to ``count`` tall peaks whose labels would cover no stick and no other label.

    ``spacing`` is the width of a label, as a share of the m/z range.
    """
    if not tallest_first:
        return []
    x, y = positions[tallest_first], heights[tallest_first] / abs(heights[tallest_first[0]])
    width = spacing * np.ptp(positions)
    chosen: list[int] = []
    for place in np.flatnonzero(np.abs(y) >= _LOWEST_LABELLED).tolist():
        if len(chosen) == count:
            break
        distance = np.abs(x[:place] - x[place])
        on_a_stick = (distance <= width / 2) & (y[:place] * y[place] > 0)
        on_a_label = (distance[chosen] <= width) & (np.abs(y[chosen] - y[place]) < _LABEL_HEIGHT)
        if not (on_a_stick.any() or on_a_label.any()):
            chosen.append(place)
    return [tallest_first[place] for place in chosen]


def plot_traces(
    axis: ArrayLike,
    traces: ArrayLike,
    *,
    ax: Axes | None = None,
    labels: Sequence[str] | None = None,
    axis_label: str = "",
    normalise: bool = False,
) -> Axes:
    """Draw each column of ``traces`` along ``axis``; ``normalise`` scales each to its maximum."""
    ax = _style.axes_or_new(ax)
    values = np.asarray(traces, dtype=float)
    values = values[:, None] if values.ndim == 1 else values
    if normalise and values.size:
        tops = np.fmax.reduce(np.abs(values), axis=0)
        values = values / np.where(tops > 0, tops, 1.0)
    lines = [
        ax.plot(np.asarray(axis), trace, color=_style.color(index), linewidth=1.2)[0]
        for index, trace in enumerate(values.T)
    ]
    ax.set(
        xlabel=_style.literal(axis_label),
        ylabel="relative intensity" if normalise else "intensity",
    )
    if labels is not None and lines:
        names = [_style.literal(label) for label in labels]
        # Looking for a free corner among the points of a whole image would take seconds.
        place: Any = "best" if values.size <= _MOST_POINTS_TO_AVOID else "upper right"
        columns = 1 + (len(lines) - 1) // 8
        ax.legend(lines, names, loc=place, fontsize=8, framealpha=0.7, ncols=columns)
    return ax
