"""The report of ``mzkern unmix``."""

import numpy as np

from mzkern.plot._style import MUTED, color
from mzkern.plot.page import (
    Chart,
    Explorer,
    PerRow,
    Report,
    Series,
    Span,
    add_figures,
    chart_grid,
    counted,
    fit_of,
    maps_by_row,
    sticks_of_matrix,
    traces_by_row,
)
from mzkern.plot.unmixing._figures import paper_figures
from mzkern.signals import continued_axis
from mzkern.unmixing import RankEstimate
from mzkern.workflows.unmix import Unmixing, component_columns

_SCREE_POINTS = 60
_MOST_OVERLAID = 24


def report(result: Unmixing, *, title: str = "Unmixing", figures: bool = True) -> Report:
    """Build a page on which each component shows its spectrum, and its profile or its map."""
    page, fit = Report(title), result.fit
    along = "pixels" if result.pixels is not None else "scans"
    page.set_answer(
        f"{counted(len(fit.spectra), 'component')} model the {len(result.axis):,} {along} × "
        f"{len(result.mz):,} ions with a lack of fit of {fit.lack_of_fit:.3g}%."
    )
    _add_choices(page, result)
    overview = [] if result.pixels is not None else [_all_profiles(result)]
    if result.estimate is not None:
        overview.append(scree_chart(result.estimate, len(fit.spectra)))
    page.add_html(chart_grid(*overview))
    page.add_heading("Components")
    page.add_html(_components(result).markup())
    add_figures(page, paper_figures(result), wanted=figures)
    return page


def _add_choices(page: Report, result: Unmixing) -> None:
    count, fit = len(result.spectra), result.fit
    if result.rank is None:
        page.add_choice("Components", f"{count}, as given", "--components")
    else:
        fitted = f", of which {count} are fitted" * (result.rank != count)
        page.add_choice("Components", f"{result.rank} estimated{fitted}", "--components")
    if result.pixels is None and result.axis_title == "scan":
        page.add_choice("The rows are taken as", "a series, not as pixels", "--image-width")
    if result.noise_model:
        page.add_choice("Noise", result.noise_model, "--rank-method")
    if model := result.model:
        page.add_choice("Method", model.method, "--method")
        page.add_choice("Loss", model.loss, "--loss")
        page.add_choice("Scaling", model.scaling, "--scaling")
    page.add_choice(
        "Iterations", f"{fit.n_iter}{', not converged' * (not fit.converged)}", "--max-iter"
    )


def scree_chart(estimate: RankEstimate, fitted: int) -> Chart:
    """Show the singular values behind a count, and the level that noise alone would reach."""
    values = np.asarray(estimate.singular_values[: max(_SCREE_POINTS, 2 * fitted)], dtype=float)
    numbers = np.arange(1, len(values) + 1)
    series = [
        Series("points", numbers[:fitted], values[:fitted], "fitted", color(0)),
        Series("points", numbers[fitted:], values[fitted:], "left out", MUTED),
    ]
    if estimate.noise_edge:
        edge = np.full(len(values), estimate.noise_edge)
        series.append(Series("dashed", numbers, edge, "what noise reaches", color(1)))
    return Chart("The scree plot behind the count", "component", "singular value", series, log=True)


def _axis(result: Unmixing) -> tuple[np.ndarray, str, list[Span]]:
    """Joined runs follow each other, each from a line with its name."""
    if not (runs := result.fit.run_lengths):
        return result.axis, result.axis_title, []
    axis = continued_axis(result.axis, runs)
    starts = axis[np.cumsum(runs) - runs].tolist()
    names = result.run_names or [""] * len(runs)
    marks = [Span(start, start, name) for start, name in zip(starts, names, strict=True)]
    return axis, f"{result.axis_title}, run after run", marks


def _all_profiles(result: Unmixing) -> Chart:
    axis, title, marks = _axis(result)
    x, profiles = traces_by_row(axis, result.profiles[:, :_MOST_OVERLAID])
    rows = np.reshape(profiles.values, (-1, len(x)))
    lines = [Series("line", x, row, str(n + 1), color(n)) for n, row in enumerate(rows)]
    return Chart("All profiles", title, "intensity", lines, marks, log=False)


def _components(result: Unmixing) -> Explorer:
    columns, numbers = component_columns(result), range(len(result.spectra))
    sticks = sticks_of_matrix(result.spectra, result.mz, result.labels)
    charts = [Chart("Spectrum", "m/z", "% of base peak", [sticks]), _own_profile(result)]
    if len(result.run_names) > 1:
        bars = Series("bars", result.run_names, PerRow.of(list(result.areas.T)), color=color(0))
        charts.append(Chart("Area by run", "", "area", [bars]))
    if result.pixels is not None:
        del columns["apex"]
    titles = [f"Component {number + 1}" for number in numbers]
    return Explorer(
        "components",
        columns,
        titles,
        charts,
        time="apex",
        ions=sticks.x,
        first=int(columns["share"].argmax()),
    )


def _own_profile(result: Unmixing) -> Chart:
    if result.pixels is not None:
        image = maps_by_row(result.profiles, result.pixels)
        return Chart("Map", "x (pixel)", "y (pixel)", [image], is_image=True)
    axis, title, marks = _axis(result)
    if result.measured is None:
        line = Series("line", *traces_by_row(axis, result.profiles), color=color(0))
        return Chart("Profile", title, "intensity", [line], marks)
    shares = np.column_stack([result.spectra[:, ions].sum(axis=1) for ions in result.checked_ions])
    x, measured = traces_by_row(axis, result.measured)
    whole = traces_by_row(axis, result.profiles @ shares)[1]
    own = traces_by_row(axis, result.profiles * np.diag(shares))[1]
    series = fit_of(x, measured, whole, own, "component")
    return Chart("The sum of its typical ions", title, "intensity", series, marks, residual=True)
