"""The report of a study."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mzkern.plot._style import MUTED, color
from mzkern.plot.chromatography._figures import study_figures
from mzkern.plot.chromatography._report import compound_map
from mzkern.plot.page import (
    Chart,
    Explorer,
    PerRow,
    Report,
    Series,
    add_figures,
    counted,
    peak_details,
    sticks_by_row,
    tallest,
)

if TYPE_CHECKING:
    from mzkern.workflows.chromatography import Study

_MOST_AREAS = 400_000  # compounds x runs: 4 MB of the page
_NAMED_RUNS = 12


def study_report(study: Study, *, title: str = "Study", figures: bool = True) -> Report:
    """Build a page on which each compound shows its spectrum, and its area in each run."""
    page, gaps = Report(title), study.filled & np.isfinite(study.areas)
    page.set_answer(
        f"{counted(len(study), 'compound')} in {counted(len(study.names), 'run')}. "
        f"{np.count_nonzero(~study.filled.any(axis=1)):,} were found in every run, and "
        f"{counted(np.count_nonzero(gaps), 'gap is', 'gaps are')} filled from the raw signal."
    )
    page.add_choice("Drift is measured against", study.names[study.reference])
    page.add_text(
        "Each run's own report has its choices, its warnings and the fit of each compound."
    )
    page.add_heading("Compounds")
    page.add_html(_explorer(study).markup())
    add_figures(page, study_figures(study), wanted=figures)
    return page


def _explorer(study: Study) -> Explorer:
    largest = np.fmax.reduce(study.areas, axis=1)
    rows = tallest(largest, _MOST_AREAS // len(study.names))
    areas, filled, apex = study.areas[rows], study.filled[rows], study.apex[rows]
    spectra = [study.spectra[row] for row in rows]
    sticks = sticks_by_row(
        np.repeat(np.arange(len(rows)), [len(each) for each in spectra]),
        np.concatenate([[], *(each.mz for each in spectra)]),
        np.concatenate([[], *(each.intensity for each in spectra)]),
        len(rows),
        text=[label for each in spectra for label in each.labels or [""] * len(each)],
    )
    bars = [
        Series("bars", study.names, PerRow.of(list(np.where(own, areas, np.nan))), name, tint)
        for own, name, tint in ((~filled, "found", color(0)), (filled, "filled", MUTED))
    ]
    columns = {
        "compound": rows + 1,
        "apex_s": apex,
        "base_peak_mz": study.base_peak_mz[rows],
        "runs that have it": (~filled).sum(axis=1),
        "largest area": largest[rows],
        "largest in": np.array(study.names)[np.nan_to_num(areas).argmax(axis=1)],
        "scatter (%)": 100
        * np.nanstd(areas, axis=1)
        / np.maximum(np.nanmean(areas, axis=1), 1e-300),
    }
    return Explorer(
        "compounds" if len(rows) == len(study) else "largest compounds",
        columns,
        [f"Compound {row + 1} at {time:.1f} s" for row, time in zip(rows, apex, strict=True)],
        [
            Chart("Spectrum", "m/z", "intensity", [sticks]),
            Chart("Area by run", "", "area", bars, log=False),
        ],
        [peak_details(sticks)],
        mz="base_peak_mz",
        time="apex_s",
        ions=sticks.x,
        overview=[_drift(study), compound_map(apex, study.base_peak_mz[rows], largest[rows])],
        first=int(largest[rows].argmax()) if len(rows) else 0,
    )


def _drift(study: Study) -> Chart:
    series, is_few = [], len(study.names) <= _NAMED_RUNS
    for place, (name, drift) in enumerate(zip(study.names, study.drifts, strict=True)):
        series.append(
            Series(
                "line",
                drift.times,
                drift.shifts,
                name * is_few,
                color(place),
                [name] * len(drift.times),
            )
        )
        if is_few:
            series.append(
                Series("points", drift.anchor_times, drift.anchor_shifts, "", f"{color(place)}50")
            )
    return Chart("Drift of each run, through its anchors", "time (s)", "drift (s)", series)
