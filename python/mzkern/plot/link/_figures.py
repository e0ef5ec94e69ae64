"""Figures of the link workflow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mzkern.plot import _style
from mzkern.plot._basic import plot_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mzkern.workflows.link import Links


def plot_alignment(links: Links, *, ax: Axes | None = None) -> Axes:
    """Draw the shift between the runs, with the anchors that it was fitted to."""
    ax = _style.axes_or_new(ax)
    ei_min, ci_min = links.alignment.anchors.T
    if len(ei_min):
        ax.plot(ei_min, ci_min - ei_min, ".", color=_style.MUTED, label="shared ions")
    times = np.unique(links.spectra["ei_rt_min"])
    label = f"alignment: {links.alignment.source}"
    ax.plot(times, links.alignment(times) - times, color=_style.color(0), label=label)
    ax.set(xlabel="time in the EI run (min)", ylabel="soft run − EI run (min)")
    ax.legend(fontsize=8, framealpha=0.7)
    return ax


def plot_explained(links: Links, ei_id: int | str, *, ax: Axes | None = None) -> Axes:
    """Draw one EI spectrum, with formulas at the peaks that have one, and its best candidate."""
    peaks = links.peaks[links.peaks["ei_id"].astype(str) == str(ei_id)]
    if peaks.empty:
        raise ValueError(f"ei_id must name a spectrum of the result, not {ei_id!r}")
    heights = peaks["intensity"].fillna(peaks["intensity"].min()).fillna(1.0)
    known = peaks["formula"] != ""
    ax = plot_spectrum(peaks["mz"][~known], heights[~known], ax=ax, color=_style.MUTED, annotate=0)
    formulas = peaks["formula"][known].tolist()
    plot_spectrum(peaks["mz"][known], heights[known], ax=ax, annotate=8, annotations=formulas)
    title = f"spectrum {ei_id}"
    candidates = links.candidates[links.candidates["ei_id"].astype(str) == str(ei_id)]
    if len(candidates):
        best = candidates.iloc[0]
        ax.axvline(best["mz"], color=_style.color(2), linestyle="--", linewidth=1.0)
        title += f": {links.ion} at m/z {best['mz']:.4f} {best['formula']}"
    ax.set_title(_style.literal(title), fontsize=10)
    return ax
