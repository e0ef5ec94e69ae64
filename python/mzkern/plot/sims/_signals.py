"""Plots of the spectra, depth profiles and images of classes and of their components."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._arguments import as_index, as_integer
from mzkern._typing import Doubles, Integers
from mzkern.plot import _basic, _style
from mzkern.plot.unmixing import plot_map
from mzkern.signals import Traces
from mzkern.unmixing import Factorization
from mzkern.workflows.sims import as_dense, matrix_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from mzkern.workflows.sims import Factors, SimsResult

_LONGEST_NAME = 24


def class_color(result: SimsResult, name: str) -> str:
    """Return the colour that a class has in every figure."""
    names = result.recipe.class_names
    return _style.color(names.index(name)) if name in names else _style.MUTED


def peak_names(result: SimsResult, name: str) -> list[str]:
    """Name each peak of a class by its best formula, or else by its m/z."""
    members = np.flatnonzero(result.members(name))
    best = result.assignments.select(
        (result.assignments.rank == 1) & result.members(name)[result.assignments.peak]
    )
    formulas = dict(zip(best.peak.tolist(), best.formulas(), strict=True))
    return [formulas.get(peak) or f"{result.peaks.mz[peak]:.4f}" for peak in members.tolist()]


def plot_classes(result: SimsResult, *, ax: Axes | None = None) -> Axes:
    """Draw the whole spectrum, with each class in its colour and the unassigned peaks in grey."""
    ax = _style.axes_or_new(ax)
    for name in reversed(result.names):
        peaks = result.peaks.take(result.members(name))
        color = class_color(result, name)
        _basic.plot_spectrum(peaks.mz, peaks.intensity, ax=ax, color=color, annotate=0)
    _legend(ax, list(ax.lines)[: -len(result.names) - 1 : -1], result.names)
    return ax


def plot_class_spectrum(
    result: SimsResult, name: str, *, annotate: int = 3, ax: Axes | None = None
) -> Axes:
    """Draw the filtered spectrum of one class, with formulas at its ``annotate`` tallest peaks."""
    peaks = result.peaks.take(result.members(name))
    return _basic.plot_spectrum(
        peaks.mz,
        peaks.intensity,
        ax=ax,
        color=class_color(result, name),
        annotate=annotate,
        annotations=peak_names(result, name),
    )


def plot_class_profiles(result: SimsResult, *, ax: Axes | None = None) -> Axes:
    """Draw each class's summed depth profile, scaled to its maximum."""
    traces = _traces_of(result)
    filled = [place for place, name in enumerate(result.names) if result.members(name).any()]
    profiles = result.class_profiles[:, filled]
    ax = _basic.plot_traces(
        traces.axis, profiles, ax=ax, axis_label=traces.axis_title, normalise=True
    )
    for line, place in zip(list(ax.lines)[-len(filled) :], filled, strict=True):
        line.set_color(class_color(result, result.names[place]))
    return ax


def plot_ion_profiles(
    result: SimsResult, name: str, *, count: int = 5, ax: Axes | None = None
) -> Axes:
    """Draw the depth profiles of a class's tallest ions, or for an image the map of the class."""
    traces, members = _traces_of(result), np.flatnonzero(result.members(name))
    if traces.pixels is not None:
        columns = [each == name or name == "all" for each in result.names]
        return _plot_map(result.class_profiles[:, columns].sum(axis=1), traces.pixels, ax)
    order = np.argsort(-result.peaks.intensity[members])
    tallest = np.sort(order[: as_integer(count, "count", minimum=1)])
    is_shown = np.isin(np.arange(len(traces.mz)), members[tallest])
    names = peak_names(result, name)
    return _basic.plot_traces(
        traces.axis,
        as_dense(matrix_of(traces.take(ions=is_shown))),
        ax=ax,
        labels=[names[place] for place in tallest],
        axis_label=traces.axis_title,
    )


def plot_loadings(
    factors: Factors,
    component: int,
    *,
    annotations: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the spectrum of a component, counted from 0."""
    place = as_index(component, "component", len(factors.spectra))
    ax = _basic.plot_spectrum(
        factors.mz,
        factors.spectra[place],
        ax=ax,
        color=_style.color(place),
        annotations=annotations,
    )
    ax.set_ylabel("loading")
    return ax


def plot_component(factors: Factors, component: int, *, ax: Axes | None = None) -> Axes:
    """Draw the depth profile of a component, or for an image its map, summed over the layers."""
    place = as_index(component, "component", len(factors.spectra))
    if factors.pixels is not None:
        return _plot_map(factors.profiles[:, place], factors.pixels, ax)
    ax = _basic.plot_traces(
        factors.axis, factors.profiles[:, place], ax=ax, axis_label=factors.axis_title
    )
    ax.lines[-1].set_color(_style.color(place))
    ax.set_ylabel("intensity" if factors.method == "nmf" else "score")
    return ax


def plot_comparison(
    table: pd.DataFrame | Mapping[str, Any],
    column: str = "intensity_share",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a column of ``compare``'s table as a bar a sample, stacked by class."""
    ax = _style.axes_or_new(ax)
    samples, classes = (list(dict.fromkeys(table[title])) for title in ("sample", "class"))
    values = np.zeros((len(classes), len(samples)))
    for sample, name, value in zip(table["sample"], table["class"], table[column], strict=True):
        values[classes.index(name), samples.index(sample)] = np.nan_to_num(value)
    bars = [
        ax.barh(
            range(len(samples)),
            values[place],
            left=values[:place].sum(axis=0),
            color=_style.MUTED if name == "unassigned" else _style.color(place),
        )
        for place, name in enumerate(classes)
    ]
    # The names stand inside the axes, where a long one needs no margin.
    for place, sample in enumerate(samples):
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
        ax.annotate(
            _style.literal(str(sample)), (0, place), (5, -3), textcoords="offset points", bbox=box
        )
    ax.set(xlabel=column.replace("_", " "), yticks=[], ylim=(len(samples) - 0.5, -0.5))
    ax.set_xlim(0, 1.45 * values.sum(axis=0).max() or 1)  # room for the legend
    _legend(ax, bars, classes)
    return ax


def _legend(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    texts = [_style.literal(name[:_LONGEST_NAME]) for name in names]
    ax.legend(handles, texts, fontsize=8, framealpha=0.7, loc="upper right")


def _traces_of(result: SimsResult) -> Traces:
    if result.traces is None:
        raise ValueError("result is that of a peak list, which has no profiles")
    return result.traces


def _plot_map(values: Doubles, pixels: Integers, ax: Axes | None) -> Axes:
    one_component = Factorization(values[:, None], np.ones((1, 1)), 0.0, 0, True)
    ax = plot_map(one_component, 0, pixels, ax=ax)
    if values.min() < 0:  # the scores of PCA
        top = ax.images[-1].get_clim()[1]
        ax.images[-1].set(cmap="RdBu_r", clim=(-abs(top), abs(top)))
    return ax
