"""The reports of the SIMS workflow."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.plot._style import MUTED, color
from mzkern.plot.annotation import add_evidence, peak_explorer
from mzkern.plot.page import (
    MOST_STICKS_A_CHART,
    Chart,
    Explorer,
    OfRow,
    PerRow,
    Report,
    Series,
    Span,
    add_figures,
    add_reading,
    chart_grid,
    counted,
    maps_by_row,
    sticks_by_row,
    sticks_of_matrix,
    tallest,
    traces_by_row,
)
from mzkern.plot.sims._figures import comparison_figures, paper_figures
from mzkern.plot.sims._signals import class_color, peak_names
from mzkern.workflows.sims import as_dense, matrix_of, summary_columns

if TYPE_CHECKING:
    import pandas as pd

    from mzkern.signals import Traces
    from mzkern.workflows.sims import SimsResult

_PEAKS_IN_DETAIL = 300  # the tallest, which get their isotope pattern and their profile
_MOST_SHARES = 100_000
_PIXEL_SHARE_OF_CLASSES = 0.4


def report(result: SimsResult, *, title: str = "SIMS", figures: bool = True) -> Report:
    """Put together the classes, their formulas and their components."""
    page = Report(title)
    sizes = ", ".join(f"{result.members(name).sum():,} {name}" for name in result.names)
    page.set_answer(f"{counted(len(result.peaks), 'peak')}: {sizes}.")
    low, high = result.recipe.ppm_at(np.array([-np.inf, np.inf]))
    page.add_choice(
        "Mass tolerance", f"{high:g} ppm" + f", {low:g} at low m/z" * bool(low != high), "--ppm"
    )
    if result.layers:
        page.add_choice("Trend with depth", str(result.layers))
    page.add_heading("Classes")
    page.add_text(
        "Classes take their peaks in this order. The decoy rate is the share of slightly shifted "
        "masses that a class matches; the false assignment rate is the estimated share of its "
        "peaks whose first formula is wrong."
    )
    page.add_html(_classes(result).markup())
    add_evidence(page, result.assignments)
    page.add_heading("Peaks")
    page.add_html(_peaks(result).markup())
    for name in result.factors:
        _add_factors(page, result, name)
    if result.traces is not None:
        add_reading(page, result.traces.metadata)
    add_figures(page, paper_figures(result), wanted=figures)
    return page


def comparison_report(
    table: pd.DataFrame | Mapping[str, Any],
    *,
    formulas: pd.DataFrame | Mapping[str, Any] | None = None,
    figures: bool = True,
) -> Report:
    """Put together the table of ``compare`` and, if given, that of ``compare_formulas``."""
    page = Report("SIMS: samples by class")
    sample, kind = (np.asarray(table[title], dtype=object) for title in ("sample", "class"))
    samples, classes = list(dict.fromkeys(sample)), list(dict.fromkeys(kind))
    page.set_answer(f"{counted(len(samples), 'sample')}, compared by class.")

    def bars(column: str) -> Chart:
        values = dict(zip(zip(sample, kind, strict=True), table[column], strict=True))
        series = [
            Series(
                "bars",
                list(map(str, samples)),
                np.array([values.get((each, name), 0.0) for each in samples], float),
                name,
                MUTED if name == "unassigned" else color(place),
            )
            for place, name in enumerate(classes)
        ]
        return Chart(column.replace("_", " ").capitalize(), "", column.replace("_", " "), series)

    page.add_html(chart_grid(bars("intensity_share"), bars("peaks")))
    page.add_table(table, max_rows=1000)
    if formulas is not None:
        page.add_heading("Formula by formula")
        page.add_html(_formulas_by_sample(formulas, list(map(str, samples))).markup())
    add_figures(page, comparison_figures(table), wanted=figures)
    return page


def _formulas_by_sample(table: pd.DataFrame | Mapping[str, Any], samples: list[str]) -> Explorer:
    titles = [str(title) for title in table]
    shares = np.column_stack([table[title] for title in titles[-len(samples) :]])
    rows = np.argsort(-shares.max(axis=1), kind="stable")[: _MOST_SHARES // len(samples)]
    columns = {title: np.asarray(table[title])[rows] for title in titles[: -len(samples)]}
    bars = Series("bars", samples, PerRow.of(list(shares[rows])), color=color(0))
    return Explorer(
        "formulas" if len(rows) == len(shares) else "strongest formulas",
        columns | {"largest share": shares[rows].max(axis=1)},
        columns["formula"].tolist(),
        [Chart("Share of each sample's intensity", "", "share", [bars])],
        mz="calculated_mz",
        probability="probability",
    )


def _along(data: Any, values: Doubles, tint: str | OfRow, share: float) -> Chart:
    """Show each column of scans x rows as a depth profile, or for an image as a map."""
    if data.pixels is not None:
        image = maps_by_row(values, data.pixels, share)
        return Chart(
            "Map, summed over the layers", "x (pixel)", "y (pixel)", [image], is_image=True
        )
    line = Series("line", *traces_by_row(data.axis, values), color=tint)
    return Chart(
        "Profile",
        data.axis_title,
        "intensity",
        [line],
        log=False if values.min(initial=0) >= 0 else None,
    )


def _classes(result: SimsResult) -> Explorer:
    names, peaks = result.names, result.peaks
    best, formulas = result.assignments.first(), np.full(len(peaks), "", dtype=object)
    formulas[best.peak] = best.formulas()
    formulas = np.where(best.isotopologue != "", best.isotopologue, formulas)
    row, tints = result.peak_class % len(names), [class_color(result, name) for name in names]
    sticks = sticks_by_row(
        row, peaks.mz, peaks.intensity, len(names), text=formulas, tint=OfRow(tints)
    )
    charts = [Chart("Filtered spectrum", "m/z", "intensity", [sticks])]
    shown = tallest(peaks.intensity, MOST_STICKS_A_CHART)
    by_class = [shown[row[shown] == place] for place in range(len(names))]
    whole = [
        Series("sticks", peaks.mz[own], peaks.intensity[own], name, tint, formulas[own])
        for own, name, tint in zip(by_class, names, tints, strict=True)
    ]
    overview = [Chart("The spectrum by class", "m/z", "intensity", whole[::-1])]
    if (traces := result.traces) is not None:
        charts.append(_along(traces, result.class_profiles, OfRow(tints), _PIXEL_SHARE_OF_CLASSES))
        if traces.pixels is None:
            profiles = zip(result.class_profiles.T, names, tints, strict=True)
            lines = [Series("line", traces.axis, *each) for each in profiles if each[0].any()]
            marks = (
                [Span(result.layers.interface, result.layers.interface, "interface")]
                if result.layers
                else []
            )
            overview.append(
                Chart("Summed profiles", traces.axis_title, "intensity", lines, marks, log=True)
            )
    columns = {title.replace("_", " "): cells for title, cells in summary_columns(result).items()}
    return Explorer("classes", columns, names, charts, overview=overview)


def _peaks(result: SimsResult) -> Explorer:
    explorer, peak = peak_explorer(result.assignments, result.recipe.class_names, _PEAKS_IN_DETAIL)
    if layers := result.layers:
        columns = {**explorer.columns, "layer": layers.layer[peak]}
        explorer = dataclasses.replace(explorer, columns=columns)
    if result.traces is None or result.traces.pixels is not None or not len(peak):
        return explorer
    return dataclasses.replace(
        explorer, charts=[*explorer.charts, _ion_profiles(result.traces, peak)]
    )


def _ion_profiles(traces: Traces, peak: Integers) -> Chart:
    held = np.sort(peak[:_PEAKS_IN_DETAIL])
    matrix = as_dense(matrix_of(traces.take(ions=np.isin(np.arange(len(traces.mz)), held))))
    axis, values = traces_by_row(traces.axis, matrix)
    line = Series("line", axis, values.for_members(held, peak), color=color(0))
    title = "Profile" + f" (held for the {len(held)} tallest peaks)" * (len(held) < len(peak))
    return Chart(title, traces.axis_title, "intensity", [line], log=False)


def _add_factors(page: Report, result: SimsResult, name: str) -> None:
    factors = result.factors[name]
    count = len(factors.spectra)
    page.add_choice(f"Components of {name}", str(count), "--components")
    page.add_heading(f"Components of {name}")
    page.add_text(
        f"{factors.method.upper()} with scaling '{factors.scaling}'. "
        f"The lack of fit is {factors.lack_of_fit:.3g}%."
    )
    names = peak_names(result, name)
    sticks = sticks_of_matrix(factors.spectra, factors.mz, names)
    strongest = np.argsort(-np.abs(factors.spectra), axis=1)[:, :5]
    columns = {
        "component": np.arange(1, count + 1),
        "strongest ions": ["; ".join(names[ion] for ion in ions) for ions in strongest],
    }
    share = (1 - _PIXEL_SHARE_OF_CLASSES) / len(result.factors)
    charts = [
        Chart("Loadings", "m/z", "% of the largest", [sticks]),
        _along(factors, factors.profiles, color(0), share),
    ]
    titles = [f"Component {number}" for number in range(1, count + 1)]
    page.add_html(Explorer("components", columns, titles, charts, ions=sticks.x).markup())
