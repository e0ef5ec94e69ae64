"""The figures that ``mzkern sims`` saves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mzkern.plot import _style
from mzkern.plot.page import Figures
from mzkern.plot.sims import _formulas as formulas, _signals as signals
from mzkern.workflows.sims import file_stems

if TYPE_CHECKING:
    import pandas as pd

    from mzkern.workflows.sims import SimsResult

_PANEL, _NARROW_PANEL = (5.0, 2.7), (3.5, 2.7)
_MOST_COMPONENTS_DRAWN = 12


def paper_figures(result: SimsResult) -> Figures:
    yield from _overview(result)
    filled = [name for name in result.recipe.class_names if result.members(name).any()]
    if filled:
        yield from _chemistry(result, filled)
    for name in filled:
        yield from _class(result, name)
    for name in result.factors:
        yield from _factors(result, name)


def comparison_figures(table: pd.DataFrame | Mapping[str, Any]) -> Figures:
    height = min(1.6 + 0.3 * len(set(table["sample"])), 60)
    figure, axes = _style.new_figure(1, 2, panel=(_PANEL[0], height))
    signals.plot_comparison(table, ax=axes[0])
    signals.plot_comparison(table, "peaks", ax=axes[1])
    yield "comparison", figure, "Each class's share of the intensity, and its peaks."


def _overview(result: SimsResult) -> Figures:
    is_profile = result.traces is not None and result.traces.pixels is None
    figure, axes = _style.new_figure(1, 1 + is_profile, panel=_PANEL if is_profile else (10.0, 3.0))
    signals.plot_classes(result, ax=axes[0])
    if is_profile:
        signals.plot_class_profiles(result, ax=axes[1])
    profiles = ", and each class's summed depth profile" * is_profile
    yield "classes", figure, f"The spectrum by class{profiles}."
    if calibration := result.assignments.calibration:
        figure, axes = _style.new_figure()
        formulas.plot_calibration(calibration, ax=axes[0])
        yield "calibration", figure, f"The m/z scale was {calibration}."


def _chemistry(result: SimsResult, names: list[str]) -> Figures:
    figure, axes = _style.new_figure(1, 3, panel=_NARROW_PANEL)
    for name in sorted(names, key=lambda name: -result.members(name).sum()):  # small ones on top
        best, color = result.assignments_of(name), signals.class_color(result, name)
        formulas.plot_kendrick(best, ax=axes[0], color=color)
        formulas.plot_van_krevelen(best, ax=axes[1], color=color)
        formulas.plot_errors(best, ax=axes[2], color=color)
    caption = "Kendrick plot, van Krevelen plot and mass errors of each peak's best formula."
    yield "formulas", figure, caption


def _class(result: SimsResult, name: str) -> Figures:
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
    yield f"class_{file_stems(result)[name]}", figure, "; ".join(captions) + "."


def _factors(result: SimsResult, name: str) -> Figures:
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
    yield f"components_{file_stems(result)[name]}", figure, caption
