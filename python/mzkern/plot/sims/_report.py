"""The HTML reports of the SIMS workflow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern.plot import _style
from mzkern.plot._report import Report
from mzkern.plot.sims import _formulas as formulas, _signals as signals
from mzkern.workflows.sims import file_stems, summary_columns

if TYPE_CHECKING:
    import pandas as pd

    from mzkern.workflows.sims import SimsResult

_PANEL, _NARROW_PANEL = (5.0, 2.7), (3.5, 2.7)
_ROWS_A_CLASS = 15
_MOST_COMPONENTS_DRAWN = 12
_SHOWN = (
    "mz",
    "intensity",
    "formula",
    "error_ppm",
    "dbe",
    "ambiguous",
    "isotopologue",
    "annotation",
)


def report(result: SimsResult, *, title: str = "SIMS") -> Report:
    """Put together the classes, their formulas and their components."""
    page = Report(title)
    _add_overview(page, result)
    filled = [name for name in result.recipe.class_names if result.members(name).any()]
    if filled:
        _add_chemistry(page, result, filled)
    for name in dict.fromkeys([*filled, *result.factors]):
        page.add_heading(name)
        if name in filled:
            _add_class(page, result, name)
        if name in result.factors:
            _add_factors(page, result, name)
    return page


def comparison_report(table: pd.DataFrame | Mapping[str, Any]) -> Report:
    """Put together the table of ``compare`` and its figure."""
    page = Report("SIMS: samples by class")
    height = min(1.6 + 0.3 * len(set(table["sample"])), 60)
    figure, axes = _style.new_figure(1, 2, panel=(_PANEL[0], height))
    signals.plot_comparison(table, ax=axes[0])
    signals.plot_comparison(table, "peaks", ax=axes[1])
    page.add_figure("comparison", figure, "Each class's share of the intensity, and its peaks.")
    page.add_table(table, max_rows=1000)
    return page


def _add_overview(page: Report, result: SimsResult) -> None:
    summary = summary_columns(result)
    page.add_table({title.replace("_", " "): values for title, values in summary.items()})
    page.add_text(
        "Classes take their peaks in this order. The decoy rate is the share of slightly shifted "
        "masses that a class matches; the false assignment rate is the estimated share of its "
        "peaks that match by chance."
    )
    is_profile = result.traces is not None and result.traces.pixels is None
    figure, axes = _style.new_figure(1, 1 + is_profile, panel=_PANEL if is_profile else (10.0, 3.0))
    signals.plot_classes(result, ax=axes[0])
    if is_profile:
        signals.plot_class_profiles(result, ax=axes[1])
    profiles = ", and each class's summed depth profile" * is_profile
    page.add_figure("classes", figure, f"The spectrum by class{profiles}.")
    if calibration := result.assignments.calibration:
        figure, axes = _style.new_figure()
        formulas.plot_calibration(calibration, ax=axes[0])
        page.add_figure("calibration", figure, f"The m/z scale was {calibration}.")


def _add_chemistry(page: Report, result: SimsResult, names: list[str]) -> None:
    figure, axes = _style.new_figure(1, 3, panel=_NARROW_PANEL)
    for name in sorted(names, key=lambda name: -result.members(name).sum()):  # small ones on top
        best, color = result.assignments_of(name), signals.class_color(result, name)
        formulas.plot_kendrick(best, ax=axes[0], color=color)
        formulas.plot_van_krevelen(best, ax=axes[1], color=color)
        formulas.plot_errors(best, ax=axes[2], color=color)
    caption = "Kendrick plot, van Krevelen plot and mass errors of each peak's best formula."
    page.add_figure("formulas", figure, caption)


def _add_class(page: Report, result: SimsResult, name: str) -> None:
    best = result.assignments_of(name).first()
    has_carbon, has_traces = bool(best.atoms_of("C").any()), result.traces is not None
    count = 1 + has_carbon + has_traces
    has_map = result.traces is not None and result.traces.pixels is not None  # and a colour bar
    panel = _NARROW_PANEL if count == 3 and not has_map else _PANEL
    figure, axes = _style.new_figure(1, count, panel=panel)
    signals.plot_class_spectrum(result, name, annotate=1 if count == 3 else 3, ax=axes[0])
    captions = ["The filtered spectrum"]
    if has_carbon:
        formulas.plot_against_carbon(best, ax=axes[1], color=signals.class_color(result, name))
        captions.append("DBE against carbon number")
    if result.traces is not None:
        signals.plot_ion_profiles(result, name, ax=axes[-1])
        captions.append("its map" if has_map else "the tallest ions' profiles")
    page.add_figure(f"class_{file_stems(result)[name]}", figure, "; ".join(captions) + ".")
    columns = best.select(np.argsort(-best.intensity, kind="stable")).to_columns()
    shown = {title: columns[title] for title in _SHOWN if title in columns}
    texts = ("isotopologue", "annotation")
    shown = {title: values for title, values in shown.items() if title not in texts or any(values)}
    page.add_table(shown, max_rows=_ROWS_A_CLASS)


def _add_factors(page: Report, result: SimsResult, name: str) -> None:
    factors, names = result.factors[name], signals.peak_names(result, name)
    count = min(len(factors.spectra), _MOST_COMPONENTS_DRAWN)
    panel = (_PANEL[0], 2.2 if factors.pixels is None else 3.4)
    figure, axes = _style.new_figure(count, 2, panel=panel)
    for place in range(count):
        signals.plot_loadings(factors, place, annotations=names, ax=axes[2 * place])
        signals.plot_component(factors, place, ax=axes[2 * place + 1])
        _style.set_title(axes[2 * place], f"Component {place + 1}")
    caption = (
        f"{factors.method.upper()} with scaling '{factors.scaling}': the loadings beside the "
        f"{'profile' if factors.pixels is None else 'map'} of {count} of {len(factors.spectra)} "
        f"components. The lack of fit is {factors.lack_of_fit:.3g}%."
    )
    page.add_figure(f"components_{file_stems(result)[name]}", figure, caption)
