"""The report of the mobility workflow."""

import numpy as np

from mzkern._segments import maxima, offsets_of
from mzkern._typing import Doubles
from mzkern.plot._style import MUTED, color
from mzkern.plot.mobility._figures import component_title, paper_figures
from mzkern.plot.page import (
    Chart,
    Details,
    Explorer,
    PerRow,
    Report,
    Series,
    Span,
    add_figures,
    add_reading,
    chart_grid,
    counted,
    sticks_by_row,
)
from mzkern.workflows.mobility import Resolution, Validation

_WINDOWS_AS_CHOICES = 8
_LISTED_PRODUCTS = 100
_MAP_COLUMNS = 240


def report(
    result: Resolution,
    validation: Validation | None = None,
    *,
    title: str = "Mobility deconvolution",
    figures: bool = True,
) -> Report:
    """Put together the report of ``mzkern mobility``."""
    page, verdicts = Report(title), validation.verdicts if validation else ()
    passed = sum(verdict.passed for verdict in verdicts)
    page.set_answer(
        f"{counted(len(result.components), 'component')} in "
        f"{counted(len(result.windows), 'window')} of drift time."
        + f" {passed} of {len(verdicts)} pure compounds pass the paper's tests."
        * bool(verdicts)
    )
    _add_choices(page, result)
    page.add_heading("Windows")
    page.add_html(chart_grid(_mobilogram(result), _drift_map(result)))
    page.add_table(result.to_columns("windows"))
    page.add_heading("Components")
    page.add_html(_components(result, validation).markup())
    if validation is not None:
        page.add_heading("The paper's tests against pure compounds")
        page.add_text(
            "To pass: no value below -15% of the base peak, the apex within one bin, "
            "and a spectral match R of at least 0.70."
        )
        page.add_table(validation.to_columns())
    if wide := [peak for peak in result.peaks if peak.too_wide]:
        page.add_heading("Peaks too wide for one species")
        names = ("window", "mz", "apex", "sigma", "height")
        page.add_table({n: [getattr(peak, n) for peak in wide] for n in names}, max_rows=50)
    add_figures(page, paper_figures(result, verdicts), wanted=figures)
    return page


def _add_choices(page: Report, result: Resolution) -> None:
    windows = result.windows
    spans = ", ".join(
        f"{each.low:.5g} to {each.high:.5g}" for each in windows[:_WINDOWS_AS_CHOICES]
    )
    page.add_choice("Windows", spans + ", …" * (len(windows) > _WINDOWS_AS_CHOICES), "--window")
    solvers = dict.fromkeys(f"{each.method} ({each.reason})" for each in windows)
    page.add_choice("Solver", "; ".join(solvers), "--method")
    counts = ", ".join(str(each.n_found) for each in windows)
    page.add_choice("Components that the data supports, by window", counts, "--components")
    add_reading(page, result.traces.metadata)


def _spans(result: Resolution) -> list[Span]:
    return [Span(each.low, each.high, str(each.window), color(3)) for each in result.windows]


def _mobilogram(result: Resolution) -> Chart:
    energies = ((result.low_energy, "low energy", MUTED), (result.traces, "high energy", "#000000"))
    series = [
        Series(
            "line", traces.axis, traces.intensity.sum(axis=1), name * bool(result.low_energy), tint
        )
        for traces, name, tint in energies
        if traces is not None
    ]
    title = "Total ion current, with the windows"
    return Chart(title, result.traces.axis_title, "intensity", series, _spans(result), log=False)


def _drift_map(result: Resolution) -> Chart:
    traces = result.drift_map(_MAP_COLUMNS)
    roots = np.sqrt(np.fmax(traces.intensity.T, 0)).astype(np.float32)
    image = Series("map", traces.axis, traces.mz, z=roots.ravel())
    return Chart("Drift × m/z, as the square root of intensity", traces.axis_title, "m/z", [image])


def _components(result: Resolution, validation: Validation | None) -> Explorer:
    count, products = len(result.components), result.to_columns("products")
    order = np.lexsort((-products["intensity"], products["component"]))
    offsets = offsets_of(products["component"][order] - 1, count)
    listed = {title: products[title][order] for title in ("mz", "intensity", "share")}
    stops = np.minimum(offsets[1:], offsets[:-1] + _LISTED_PRODUCTS)
    row, heights = products["component"] - 1, products["intensity"]
    percent = 100 * heights / maxima(row, heights, count)[row]
    sticks = [sticks_by_row(row, products["mz"], percent, count)]
    if pure := [each for each in (validation.verdicts if validation else ()) if each.component]:
        row = np.concatenate([np.full(len(each.spectrum), each.component) for each in pure]) - 1
        mz = np.concatenate([each.spectrum.mz for each in pure])
        scaled = [each.spectrum.intensity / (each.spectrum.intensity.max() or 1) for each in pure]
        mirrored = -100 * np.concatenate(scaled)
        sticks.append(sticks_by_row(row, mz, mirrored, count, name="pure compound", tint="#000000"))
    return Explorer(
        "components",
        result.to_columns(),
        [f"Component {component_title(result, each)}" for each in result.components],
        [Chart("Spectrum", "m/z", "% of base peak", sticks), _profiles(result)],
        [Details("Strongest product ions", listed, offsets[:-1], stops)],
        mz="precursor_mz" if result.low_energy else "base_peak_mz",
        time="apex",
        probability="confidence",
        ions=PerRow(listed["mz"], offsets[:-1], stops),
        first=int(np.argmax([each.intensity for each in result.components] or [0])),
    )


def _profiles(result: Resolution) -> Chart:
    axis, windows = result.traces.axis, [result.windows[c.window - 1] for c in result.components]
    starts = np.searchsorted(axis, [window.low for window in windows])
    stops = np.searchsorted(axis, [window.high for window in windows], side="right")
    x, others = PerRow(axis, starts, stops), result.profiles.sum(axis=1)[:, None] - result.profiles

    def in_window(values: Doubles) -> PerRow:
        return PerRow.of([own[a:b] for own, a, b in zip(values.T, starts, stops, strict=True)])

    tallest = result.profiles.max(axis=0) / np.maximum(np.abs(others).max(axis=0), 1e-300)
    series = [
        Series("points", x, in_window(result.measured_profiles()), "measured", "#000000"),
        Series("line", x, in_window(result.profiles), "fitted", color(0)),
        Series(
            "dashed",
            x,
            in_window(others * np.minimum(tallest, 1)),
            "the others, scaled to fit",
            MUTED,
        ),
    ]
    title = "The data in its channels, less the other components"
    return Chart(title, result.traces.axis_title, "intensity", series, residual=True)
