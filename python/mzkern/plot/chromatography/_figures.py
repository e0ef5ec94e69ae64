"""Figures of compounds and of studies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mzkern._arguments import as_integer
from mzkern._typing import Doubles
from mzkern.plot import _style
from mzkern.plot._basic import mz_format, plot_spectrum, plot_traces
from mzkern.plot.page import Figures, tallest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mzkern.workflows.chromatography import Compounds, Study

_DRAWN_PROFILES = 60
_DRAWN_COMPOUNDS = 4
_DRAWN_IONS = 4
_NAMED_RUNS = 16


def total_signals(compounds: Compounds) -> tuple[Doubles, Doubles]:
    """Return the signal above the baseline, and what the compounds model of it, scan by scan."""
    modelled = np.asarray(compounds.profiles @ compounds.height)
    return compounds.signal.sum(axis=1, dtype=np.float64), modelled


def plot_chromatogram(compounds: Compounds, *, ax: Axes | None = None) -> Axes:
    """Draw the signal above the baseline in grey, and the tallest compounds within it."""
    ax = plot_traces(compounds.axis, total_signals(compounds)[0], ax=ax, axis_label="time (s)")
    ax.lines[-1].set_color(_style.MUTED)
    profiles = compounds.profiles
    for place, compound in enumerate(tallest(compounds.height, _DRAWN_PROFILES)):
        own = slice(*profiles.indptr[compound : compound + 2])
        heights = profiles.data[own] * compounds.height[compound]
        ax.plot(
            compounds.axis[profiles.indices[own]], heights, color=_style.color(place), linewidth=0.9
        )
    return ax


def plot_compound(compounds: Compounds, compound: int, *, ax: Axes | None = None) -> Axes:
    """Draw one compound's spectrum."""
    place = _place_of(compounds, compound)
    own = slice(*compounds.spectra.indptr[place : place + 2])
    decimals = 4 if is_accurate(compounds) else 1
    ax = plot_spectrum(compounds.ion_mz[own].round(decimals), compounds.spectra.data[own], ax=ax)
    _style.set_title(ax, f"Compound {compound} at {compounds.apex[place]:.1f} s")
    return ax


def plot_profile(compounds: Compounds, compound: int, *, ax: Axes | None = None) -> Axes:
    """Draw the measured points of a compound's tallest ions, and its profile through each."""
    place, ax = _place_of(compounds, compound), _style.axes_or_new(ax)
    measured = compounds.measured(place, _DRAWN_IONS)
    profile = compounds.profiles[:, [place]].toarray()[
        np.searchsorted(compounds.axis, measured.axis), 0
    ]
    heights = np.sort(compounds.spectra[[place]].data)[::-1]
    mz = measured.mz.round(4 if is_accurate(compounds) else 1)
    for ion, points in enumerate(measured.intensity.T):
        tint, label = _style.color(ion), format(mz[ion], mz_format(mz))
        ax.plot(measured.axis, points, ".", color=tint, markersize=4)
        ax.plot(measured.axis, heights[ion] * profile, color=tint, linewidth=1, label=label)
    ax.set(xlabel="time (s)", ylabel="intensity")
    ax.legend(fontsize=7, framealpha=0.7, loc="upper right")
    return ax


def plot_drift(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw by how much each run's times are corrected."""
    ax = _style.axes_or_new(ax)
    for place, (name, drift) in enumerate(zip(study.names, study.drifts, strict=True)):
        ax.plot(drift.times, drift.shifts, color=_style.color(place), label=_style.literal(name))
    ax.set(xlabel="time (s)", ylabel="drift (s)")
    if len(study.names) <= _NAMED_RUNS:
        ax.legend(
            ax.lines[-len(study.names) :], map(_style.literal, study.names), fontsize=7, ncols=2
        )
    return ax


def is_accurate(compounds: Compounds) -> bool:
    return bool(compounds.metadata.get("tolerance_da", 0) < 0.1)


def paper_figures(compounds: Compounds) -> Figures:
    figure, (ax,) = _style.new_figure(panel=(10.0, 3.2))
    plot_chromatogram(compounds, ax=ax)
    yield "chromatogram", figure, "The signal above the baseline, and the tallest compounds."
    if len(drawn := tallest(compounds.height, _DRAWN_COMPOUNDS) + 1):
        figure, axes = _style.new_figure(len(drawn), 2, panel=(5.0, 2.3))
        for compound, left, right in zip(drawn.tolist(), axes[::2], axes[1::2], strict=True):
            plot_compound(compounds, compound, ax=left)
            plot_profile(compounds, compound, ax=right)
        yield "compounds", figure, "The tallest compounds, with the measured points of their ions."


def study_figures(study: Study) -> Figures:
    figure, (ax,) = _style.new_figure(panel=(10.0, 3.2))
    plot_drift(study, ax=ax)
    yield "drift", figure, "The drift of retention time in each run."


def _place_of(compounds: Compounds, number: int) -> int:
    if as_integer(number, "compound", minimum=1) > len(compounds):
        raise ValueError(f"compound must be at most {len(compounds)}, not {number}")
    return number - 1
