"""Figures of a mobility deconvolution, after those of Pettit et al. (2018).

Components and windows go by their numbers in the result, from 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from mzkern._arguments import as_integer
from mzkern._typing import Booleans, Doubles
from mzkern.plot import _style
from mzkern.plot._basic import plot_spectrum
from mzkern.plot.page import Figures
from mzkern.workflows.mobility import Component, Resolution, Verdict, Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# So many get a panel, each of which takes a tenth of a second.
_MOST_WINDOWS, _MOST_SPECTRA = 6, 4
_PANEL = (5.0, 2.6)
_POINTS_PER_BIN = 6

_Item = TypeVar("_Item")


def plot_mobilogram(result: Resolution, *, ax: Axes | None = None) -> Axes:
    """Draw the total ion current along the drift time at both energies, and shade the windows."""
    ax = _style.axes_or_new(ax)
    for window in result.windows:
        ax.axvspan(window.low, window.high, color=_style.color(3), alpha=0.2, linewidth=0)
        ax.annotate(
            str(window.window),
            ((window.low + window.high) / 2, 1.01),
            xycoords=("data", "axes fraction"),
            ha="center",
            fontsize=8,
        )
    series = (
        (result.low_energy, "low energy", _style.MUTED),
        (result.traces, "high energy", "black"),
    )
    for traces, label, color in series:
        if traces is not None:
            total = _percent(traces.intensity.sum(axis=1))
            ax.plot(traces.axis, total, color=color, linewidth=1.2, label=label)
    if result.low_energy is not None:
        ax.legend(fontsize=8)
    ax.set(xlabel=_style.literal(result.traces.axis_title), ylabel="% of maximum", ylim=(0, 105))
    return ax


def plot_mixture(result: Resolution, window: int, *, ax: Axes | None = None) -> Axes:
    """Draw the unresolved spectrum of a window."""
    rows = _rows_of(result, _numbered(result.windows, window, "window"))
    summed = result.traces.intensity[rows].sum(axis=0)
    ax = plot_spectrum(result.traces.mz, _percent(summed), ax=ax, color="black")
    ax.set(ylabel="% of base peak")
    ax.set_title(f"window {window}, unresolved", loc="left", fontsize=10)
    return ax


def plot_window(
    result: Resolution, window: int, *, verdicts: Sequence[Verdict] = (), ax: Axes | None = None
) -> Axes:
    """Draw the resolved profiles of a window, each numbered at its apex.

    With ``verdicts``, their pure compounds are dashed, and all other components dotted.
    """
    rows = _rows_of(result, _numbered(result.windows, window, "window"))
    ax, axis = _style.axes_or_new(ax), result.traces.axis[rows]
    matched = {verdict.component: verdict for verdict in verdicts}
    members = [component for component in result.components if component.window == window]
    any_matched = any(component.component in matched for component in members)
    for component in members:
        number, color = component.component, _color(component)
        x, y = _smooth_curve(axis, result.profiles[rows, number - 1])
        is_background = any_matched and number not in matched
        ax.plot(x, y, ":" if is_background else "-", color=color, linewidth=1.3)
        ax.annotate(
            str(number),
            (component.apex, y.max()),
            xytext=(0, 2),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            color=color,
        )
        if number in matched:
            x, pure = _smooth_curve(axis, matched[number].profile[rows])
            ax.plot(x, pure * y.max() / (pure.max() or 1.0), "--", color="black", linewidth=0.7)
    ax.margins(y=0.08)
    ax.set(xlabel=_style.literal(result.traces.axis_title), ylabel="intensity")
    ax.set_title(f"window {window}, resolved", loc="left", fontsize=10)
    return ax


def plot_component(
    result: Resolution, component: int, *, verdict: Verdict | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a component's spectrum, and that of the verdict's pure compound upside down."""
    chosen = _numbered(result.components, component, "component")
    spectrum = _percent(result.spectra[component - 1])
    ax = plot_spectrum(result.traces.mz, spectrum, ax=ax, color=_color(chosen), annotate=4)
    title = component_title(result, chosen)
    if verdict is not None:
        mirrored = -_percent(verdict.spectrum.intensity)
        plot_spectrum(verdict.spectrum.mz, mirrored, ax=ax, color="black", annotate=0)
        title += f"; R {verdict.match:.2f} to {verdict.reference}"
    ax.set(ylabel="% of base peak")
    ax.set_title(_style.literal(title), loc="left", fontsize=9)
    return ax


def paper_figures(result: Resolution, verdicts: Sequence[Verdict]) -> Figures:
    figure, (ax,) = _style.new_figure(panel=(2 * _PANEL[0], _PANEL[1]))
    plot_mobilogram(result, ax=ax)
    yield "mobilogram", figure, "The total ion current. The windows are shaded."
    # Components with a pure compound come first, then the most intense.
    matched = {verdict.component: verdict for verdict in verdicts}
    ranked = sorted(result.components, key=lambda c: (c.component not in matched, -c.intensity))
    windows = sorted(list(dict.fromkeys(component.window for component in ranked))[:_MOST_WINDOWS])
    figure, axes = _style.new_figure(len(windows), 2, panel=_PANEL)
    for window, left, right in zip(windows, axes[::2], axes[1::2], strict=True):
        plot_mixture(result, window, ax=left)
        plot_window(result, window, verdicts=verdicts, ax=right)
    caption = f"{_which(windows, result.windows, 'windows')} before and after deconvolution."
    yield "profiles", figure, caption + " Pure compounds are dashed." * bool(verdicts)

    most = max(_MOST_SPECTRA, len(verdicts))
    numbers = sorted(component.component for component in ranked[:most])
    figure, axes = _style.new_figure(-(-len(numbers) // 2), 2, panel=(_PANEL[0], 2.2))
    for number, ax in zip(numbers, axes, strict=False):
        plot_component(result, number, verdict=matched.get(number), ax=ax)
    axes[-1].set_visible(len(axes) == len(numbers))
    caption = f"{_which(numbers, result.components, 'spectra')}, with apex and precursor."
    yield "spectra", figure, caption + " Pure compounds point down." * bool(verdicts)


def component_title(result: Resolution, component: Component) -> str:
    title = f"{component.component}: {component.apex:.5g} {result.traces.axis_unit}".rstrip()
    precursor = component.precursor_mz
    return title if precursor is None else f"{title}, from m/z {precursor:.4f}"


def _which(shown: Sequence[object], everything: Sequence[object], plural: str) -> str:
    if len(shown) == len(everything):
        return f"The {plural}"
    return f"{len(shown)} of the {len(everything)} {plural}"


def _numbered(items: Sequence[_Item], number: int, name: str) -> _Item:
    if as_integer(number, name, minimum=1) > len(items):
        raise ValueError(f"{name} must be at most {len(items)}, not {number}")
    return items[number - 1]


def _rows_of(result: Resolution, window: Window) -> Booleans:
    return (result.traces.axis >= window.low) & (result.traces.axis <= window.high)


def _color(component: Component) -> str:
    return _style.color(component.component - 1)


def _percent(values: Doubles) -> Doubles:
    return np.asarray(100 * values / (np.abs(values).max() or 1.0))


def _smooth_curve(axis: Doubles, values: Doubles) -> tuple[Doubles, Doubles]:
    """Draw through the bins with Catmull and Rom's cubic, since a peak has only a few of them."""
    places = np.linspace(0, len(axis) - 1, _POINTS_PER_BIN * (len(axis) - 1) + 1)
    left = np.minimum(places.astype(int), len(axis) - 2)
    t, slopes = places - left, np.gradient(values)
    curve = (1 - t) ** 2 * ((1 + 2 * t) * values[left] + t * slopes[left])
    curve += t**2 * ((3 - 2 * t) * values[left + 1] - (1 - t) * slopes[left + 1])
    return np.interp(places, np.arange(len(axis)), axis), np.maximum(curve, min(values.min(), 0))
