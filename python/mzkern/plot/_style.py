"""The look that all figures share. It is set on our own axes; matplotlib's globals stay."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mzkern._atomic import readable
from mzkern._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Paul Tol's bright, vibrant and muted hues, which colour-blind readers can tell apart.
_PALETTE = (
    *("#4477AA", "#EE6677", "#228833", "#CCBB44", "#66CCEE", "#AA3377"),
    *("#EE7733", "#332288", "#44AA99", "#882255", "#999933", "#000000"),
)
MUTED = "#B5B5B5"
SHADE = "#F0F0F0"
PANEL_INCHES = (7.0, 3.0)
_TICK_INTERVALS = 7  # ticks and their labels take most of the time of drawing


def color(index: int) -> str:
    """Return the colour of the series with this number."""
    return _PALETTE[index % len(_PALETTE)]


def literal(text: str) -> str:
    """Keep matplotlib from reading users' text as mathematics."""
    return readable(text).replace("$", r"\$")


def set_title(ax: Axes, text: str) -> None:
    """Title the axes. A fixed height spares matplotlib from measuring every tick to place it."""
    ax.set_title(literal(text), fontsize=10, y=1.0, pad=12)


def axes_or_new(ax: Axes | None) -> Axes:
    """Return the caller's axes, or those of a new pyplot figure, which a notebook will show."""
    if ax is not None:
        return ax
    require("matplotlib", "Drawing figures")
    from matplotlib import pyplot

    return _tidy(pyplot.subplots(figsize=PANEL_INCHES, layout="constrained")[1])


def new_figure(
    rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = PANEL_INCHES
) -> tuple[Figure, list[Axes]]:
    """Make a grid of axes, row by row, outside pyplot: it needs no screen and no closing.

    Margins are fixed in inches, since a layout engine would draw every figure twice.
    """
    require("matplotlib", "Drawing figures")
    from matplotlib.figure import Figure
    from matplotlib.transforms import offset_copy

    left, right, bottom, top = 0.85, 0.2, 0.52, 0.38
    width, height = panel
    figure = Figure(figsize=(width * columns, height * rows))
    grid = figure.subplots(
        rows,
        columns,
        squeeze=False,
        gridspec_kw={
            "left": left / (width * columns),
            "right": 1 - right / (width * columns),
            "bottom": bottom / (height * rows),
            "top": 1 - top / (height * rows),
            "wspace": (left + right) / (width - left - right),
            "hspace": (bottom + top) / (height - bottom - top),
        },
    )
    for ax in grid.flat:
        # Left to itself, matplotlib lays out all ticks once more to place each label.
        ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, figure, y=0.22 - bottom))
        ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, figure, x=0.28 - left))
        ax.locator_params(nbins=_TICK_INTERVALS)
    return figure, [_tidy(ax) for ax in grid.flat]


def _tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    return ax
