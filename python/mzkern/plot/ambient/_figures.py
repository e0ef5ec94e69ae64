"""Figures of the ambient workflow. Groups are named by their number, from 1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mzkern._arguments import as_integer
from mzkern._typing import Integers
from mzkern.plot import _basic, _style
from mzkern.plot.page import Figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mzkern.workflows.ambient import AmbientResult, Group


_GROUPS_IN_TRACES = 6  # more lines than this hide each other
_GROUPS_IN_STACK = 12
_PANEL = (5.0, 2.7)


def plot_before(result: AmbientResult, *, ax: Axes | None = None) -> Axes:
    """Draw the whole spectrum, with the background in grey."""
    mz, intensity, background = result.mz, result.intensity, result.background
    ax = _basic.plot_spectrum(
        mz[background], intensity[background], ax=ax, color=_style.MUTED, annotate=0
    )
    _basic.plot_spectrum(mz[~background], intensity[~background], ax=ax, annotate=0)
    _style.set_title(ax, f"Before: {len(mz):,} ions, background in grey")
    return ax


def plot_after(result: AmbientResult, *, ax: Axes | None = None) -> Axes:
    """Draw the spectrum without its background."""
    peaks = result.sample_spectrum()
    ax = _basic.plot_spectrum(peaks.mz, peaks.intensity, ax=ax)
    _style.set_title(ax, f"After: {len(peaks):,} ions")
    return ax


def plot_traces(
    result: AmbientResult, *, groups: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the main ion of some groups, by default the first, and the strongest background ion."""
    ions = _shown_ions(result, groups)
    ax = _basic.plot_traces(
        result.traces.axis,
        result.traces.intensity[:, ions],
        ax=ax,
        axis_label="time (s)",
        normalise=True,
    )
    ax.axvspan(*result.choices.blank_s, color=_style.SHADE, zorder=0)
    _style.set_title(ax, "Traces; the blank is shaded")
    return _name_lines(ax, result, ions)


def plot_correlograms(
    result: AmbientResult, *, groups: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the correlograms of the ions that `plot_traces` draws, and the window."""
    ions = _shown_ions(result, groups)
    ax = _basic.plot_traces(*result.correlograms(ions), ax=ax, axis_label="lag (s)")
    ax.set_ylabel("correlation")
    _shade_window(ax, result)
    _style.set_title(ax, f"Correlograms against m/z {result.choices.reference_mz:.4f}")
    return _name_lines(ax, result, ions)


def plot_lags(result: AmbientResult, *, ax: Axes | None = None) -> Axes:
    """Draw every ion by its lag and its Pearson correlation with the reference."""
    ax = _style.axes_or_new(ax)
    lag, pearson = result.correlation.lag, result.correlation.pearson
    for ions, color in ((result.background, _style.MUTED), (~result.background, _style.color(0))):
        ax.plot(lag[ions], pearson[ions], ".", color=color, markersize=3)
    ax.set(xlabel="lag (s)", ylabel="Pearson correlation", ylim=(-1.05, 1.05))
    _shade_window(ax, result)
    _style.set_title(ax, "Every ion; the window is shaded")
    return ax


def plot_group(result: AmbientResult, group: int, *, ax: Axes | None = None) -> Axes:
    """Draw one group's spectrum."""
    chosen = _group(result, group)
    peaks = chosen.spectrum
    ax = _basic.plot_spectrum(
        peaks.mz, peaks.intensity, ax=ax, color=_style.color(group - 1), annotations=_texts(chosen)
    )
    _style.set_title(ax, group_title(chosen))
    return ax


def plot_groups(
    result: AmbientResult, *, groups: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Stack the spectra of some groups, by default the first, each scaled to its highest peak."""
    ax = _style.axes_or_new(ax)
    shown = _chosen_groups(result, groups, _GROUPS_IN_STACK)
    for row, group in enumerate(shown):
        mz, heights = group.spectrum.mz, group.spectrum.intensity
        sticks = row - 0.85 * (heights / heights.max())[:, None] * [0.0, 1.0, np.nan]
        ax.plot(np.repeat(mz, 3), sticks.ravel(), color=_style.color(group.number - 1), linewidth=1)
        main = result.mz[group.main_ion]
        ax.text(main, row - 0.55, f" {main:.4f}", fontsize=7)
    rows = np.arange(len(shown))
    ax.set_yticks(rows, [str(group.number) for group in shown])
    ax.grid(axis="y", color=_style.MUTED, linewidth=0.5)
    ax.set(xlabel="m/z", ylabel="group", ylim=(len(shown) - 0.8, -1))
    _style.set_title(ax, f"Spectra of {len(shown)} of {len(result.groups):,} groups")
    return ax


def paper_figures(result: AmbientResult) -> Figures:
    figure, (before, after) = _style.new_figure(1, 2, panel=_PANEL)
    plot_before(result, ax=before)
    plot_after(result, ax=after)
    yield "spectrum", figure, "The spectrum before and after removing the background."

    figure, (traces,) = _style.new_figure(panel=(2 * _PANEL[0], _PANEL[1]))
    plot_traces(result, ax=traces)
    yield "traces", figure, "The main ions of the first groups, and the strongest background ion."

    figure, (curves, points) = _style.new_figure(1, 2, panel=_PANEL)
    plot_correlograms(result, ax=curves)
    plot_lags(result, ax=points)
    yield "correlograms", figure, "A later ion has a positive lag. Background is grey."

    height = 1.2 + 0.3 * min(len(result.groups), _GROUPS_IN_STACK)
    figure, (stack,) = _style.new_figure(panel=(2 * _PANEL[0], height))
    plot_groups(result, ax=stack)
    yield "groups", figure, "Each spectrum is scaled to its highest peak."


def _group(result: AmbientResult, number: int) -> Group:
    if as_integer(number, "group", minimum=1) > len(result.groups):
        raise ValueError(f"group must be at most {len(result.groups)}, not {number}")
    return result.groups[number - 1]


def _chosen_groups(result: AmbientResult, numbers: Sequence[int] | None, most: int) -> list[Group]:
    if numbers is None:
        return list(result.groups[:most])
    return [_group(result, number) for number in numbers]


def _shown_ions(result: AmbientResult, numbers: Sequence[int] | None) -> Integers:
    groups = _chosen_groups(result, numbers, _GROUPS_IN_TRACES)
    background = np.flatnonzero(result.background & np.isfinite(result.correlation.lag))
    strongest = background[np.argsort(result.intensity[background])[-1:]]
    return np.array([*(group.main_ion for group in groups), *strongest], dtype=np.intp)


def _name_lines(ax: Axes, result: AmbientResult, ions: Integers) -> Axes:
    """Give the lines just drawn their group's colour and name."""
    lines = list(ax.lines)[len(ax.lines) - len(ions) :]
    for line, number, mz in zip(lines, result.group[ions], result.mz[ions], strict=True):
        if number:
            line.set(color=_style.color(number - 1), label=f"{number}: {mz:.4f}")
        else:
            line.set(color=_style.MUTED, label=f"{mz:.4f}", zorder=1)
    ax.legend(handles=lines, fontsize=7, framealpha=0.7, loc="upper right", labelspacing=0.2)
    return ax


def _shade_window(ax: Axes, result: AmbientResult) -> None:
    reach = min(result.choices.window_s, float(np.ptp(result.traces.axis)))
    ax.axvspan(-reach, reach, color=_style.SHADE, zorder=0)


def group_title(group: Group) -> str:
    count = len(group.ions)
    formula = f", {group.formula}" if group.formula else ""
    return f"Group {group.number}: {count:,} ion{'s' * (count > 1)} at {group.apex:.1f} s{formula}"


def _texts(group: Group) -> list[str]:
    """Label each peak with its m/z, and with its adduct; an isotope's note is too long."""
    peaks = zip(group.spectrum.mz, group.spectrum.labels, strict=True)
    return [f"{note}\n{mz:.4f}" if note.startswith("[") else f"{mz:.4f}" for mz, note in peaks]
