"""Figures and the searchable report of the link workflow."""

from __future__ import annotations

import json
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern.plot import _style
from mzkern.plot._basic import plot_spectrum
from mzkern.plot._report import Report
from mzkern.plot.link._alignment import alignment_svg

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from mzkern.workflows.link import Links


_DECIMALS = {"mz": 4, "derived_from_mz": 4, "rt_difference_min": 3, "percent": 3}
# The columns that the report shows, the evidence first, with titles that fit.
_CANDIDATE_COLUMNS = {
    "rank": "rank",
    "mz": "m/z",
    "formula": "formula",
    "score": "score",
    "error_ppm": "error (ppm)",
    "explained": "share explained",
    "partners": "partners",
    "m_in_ei": "M+. in EI",
    "m_minus_ch3_in_ei": "M−CH3 in EI",
    "rt_difference_min": "time off (min)",
    "derived_from_mz": "derived from",
    "ci_id": "soft spectrum",
    "other_formulas": "other formulas",
    "neutral_formula": "molecule",
}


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


def report(links: Links, *, title: str = "Molecular ions") -> Report:
    """Build a page on which a spectrum can be looked up by m/z, time, name or formula.

    The browser draws it, so it needs no matplotlib.
    """
    page = Report(title)
    page.add_text(
        f"{links.candidates['ei_id'].nunique():,} of {len(links.spectra):,} EI spectra have a "
        f"candidate for {links.ion} (method {links.method}, {links.settings['ppm']:g} ppm, "
        f"{links.settings['rt_tolerance']:.3g} min). A score orders the candidates of one "
        "spectrum. It is not a probability, and cannot tell that the molecular ion is absent: "
        "check the evidence."
    )
    # Without "<" no name in the data can end the script element.
    data = json.dumps(_browser_data(links), separators=(",", ":")).replace("<", r"\u003c")
    page.add_html(f'<script id="links" type="application/json">{data}</script>')
    page.add_html(resources.files(__package__).joinpath("_browser.html").read_text("utf-8"))

    page.add_heading("Retention times")
    page.add_html(f"<figure>{alignment_svg(links)}</figure>")
    return page


def _browser_data(links: Links) -> dict[str, Any]:
    """Return the tables as columns, and for each spectrum the range of its rows in them."""
    peaks, spectra = links.peaks, links.spectra
    tallest = peaks.groupby("ei_id")["intensity"].transform("max")
    percent = (100 * peaks["intensity"] / tallest).fillna(100.0 * ~(tallest > 0))
    peaks = peaks.drop(columns=["ei_id", "rt_min", "intensity"])
    peaks.insert(1, "percent", percent)
    ranges = {
        name: np.column_stack([spectra[name].cumsum() - spectra[name], spectra[name].cumsum()])
        for name in ("peaks", "candidates")
    }
    return {
        "ppm": links.settings["ppm"],
        "spectra": [
            {"id": str(name), "time": round(time, 3)}
            | {table: rows[place].tolist() for table, rows in ranges.items()}
            for place, (name, time) in enumerate(
                zip(spectra["ei_id"], spectra["ei_rt_min"], strict=True)
            )
        ],
        "peaks": _columns(peaks),
        "candidates": _columns(links.candidates.filter(list(_CANDIDATE_COLUMNS))),
        "titles": _CANDIDATE_COLUMNS | {"percent": "height (%)"},
    }


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    columns = {}
    for title, column in table.items():
        if column.dtype.kind == "f":
            rounded = column.to_numpy().round(_DECIMALS.get(str(title), 2))
            columns[str(title)] = np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()
        else:
            columns[str(title)] = column.tolist()
    return columns
