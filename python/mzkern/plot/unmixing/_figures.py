"""Figures of a factorisation: profiles, spectra, and maps of an image's components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_index
from mzkern.plot import _style
from mzkern.plot._basic import mz_format, plot_spectrum, plot_traces
from mzkern.plot.page import Figures, image_of
from mzkern.signals import continued_axis
from mzkern.unmixing import Factorization

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mzkern.workflows.unmix import Unmixing


_MOST_DRAWN = 12
# A few hot pixels must not set the colour scale.
_BRIGHTEST_QUANTILE = 0.999
_MOST_MAP_PIXELS = 2048**2


def plot_profiles(
    fit: Factorization,
    axis: ArrayLike | None = None,
    *,
    axis_label: str = "",
    normalise: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw all profiles, with a line between runs; ``normalise`` scales each to its maximum."""
    positions = np.arange(len(fit.profiles)) if axis is None else np.asarray(axis)
    count = len(fit.spectra)
    ax = plot_traces(
        positions,
        fit.profiles,
        ax=ax,
        labels=[str(number) for number in range(1, count + 1)] if count <= _MOST_DRAWN else None,
        axis_label=axis_label,
        normalise=normalise,
    )
    for start in np.cumsum(fit.run_lengths[:-1], dtype=np.int64):
        ax.axvline(positions[start], color=_style.MUTED, linewidth=0.8)
    return ax


def plot_component(
    fit: Factorization,
    component: int,
    mz: ArrayLike,
    *,
    labels: Sequence[str] = (),
    ax: Axes | None = None,
) -> Axes:
    """Draw the spectrum of a component, counted from 0, in percent of its base peak."""
    spectrum = fit.spectra[as_index(component, "component", len(fit.spectra))]
    masses = np.asarray(mz, dtype=float)
    spec = mz_format(masses)
    names = [label or format(mass, spec) for label, mass in zip(labels, masses, strict=False)]
    ax = plot_spectrum(
        masses,
        100 * spectrum / (spectrum.max() or 1.0),
        ax=ax,
        color=_style.color(component),
        annotations=names if any(labels) else None,
    )
    ax.set(ylabel="% of base peak")
    ax.set_title(f"component {component + 1}", loc="left", fontsize=10)
    return ax


def plot_map(
    fit: Factorization, component: int, pixels: ArrayLike, *, ax: Axes | None = None
) -> Axes:
    """Draw a component over ``pixels``, the x and y of each scan. Layers of depth are summed."""
    values = fit.profiles[:, as_index(component, "component", len(fit.spectra))]
    places = np.asarray(pixels)
    if places.ndim != 2 or len(places) != len(values) or places.shape[1] < 2:
        raise ValueError(f"pixels must have an x and a y for each of the {len(values)} scans")
    (left, top), (right, bottom) = places[:, :2].min(axis=0), places[:, :2].max(axis=0)
    (image,) = image_of(values[:, None], places, _MOST_MAP_PIXELS)[2]
    ax = _style.axes_or_new(ax)
    drawn = ax.imshow(
        image,
        vmin=0,
        vmax=np.nanquantile(image, _BRIGHTEST_QUANTILE) or None,
        extent=(left - 0.5, right + 0.5, bottom + 0.5, top - 0.5),
    )
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0.0, 0.04, 1.0)))
    ax.set(xlabel="x (pixel)", ylabel="y (pixel)")
    return ax


def paper_figures(result: Unmixing) -> Figures:
    fit = result.fit
    axis = continued_axis(result.axis, fit.run_lengths or [len(result.axis)])
    if result.pixels is None:
        figure, (ax,) = _style.new_figure(panel=(10.0, 3.4))
        plot_profiles(fit, axis, axis_label=result.axis_title, normalise=True, ax=ax)
        yield "profiles", figure, "The profiles, each scaled to its maximum."

    drawn = np.sort(np.argsort(-result.areas.sum(axis=0), kind="stable")[:_MOST_DRAWN])
    figure, axes = _style.new_figure(
        len(drawn), 2, panel=(5.0, 2.2 if result.pixels is None else 3.4)
    )
    for component, left, right in zip(drawn.tolist(), axes[::2], axes[1::2], strict=True):
        plot_component(fit, component, result.mz, labels=result.labels, ax=left)
        if result.pixels is None:
            plot_traces(axis, fit.profiles[:, component], ax=right, axis_label=result.axis_title)
            right.lines[0].set_color(_style.color(component))
        else:
            plot_map(fit, component, result.pixels, ax=right)
    which = "Each component's" if len(drawn) == len(fit.spectra) else f"The {len(drawn)} largest:"
    beside = "profile" if result.pixels is None else "map"
    yield "components", figure, f"{which} spectrum beside its {beside}."
