"""The report of ``mzkern formula``, and the table of peaks that ``mzkern sims`` shows too."""

from collections.abc import Sequence

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.annotation import Assignments
from mzkern.plot._style import MUTED, color
from mzkern.plot.annotation._isotopes import isotope_chart
from mzkern.plot.page import (
    MOST_DOTS,
    MOST_STICKS_A_CHART,
    Chart,
    Details,
    Explorer,
    Report,
    Series,
    add_reading,
    chart_grid,
    counted,
    tallest,
)

_MOST_PEAKS = 10_000
_MOST_CANDIDATES = 40_000
_CANDIDATES_A_PEAK = 20
_MOST_PATTERNS = 1_000  # each takes a third of a millisecond
_SURE = 0.9
_OF_PEAKS = (
    *("class", "mz", "intensity", "formula", "adduct", "probability", "error_ppm", "dbe"),
    *("ambiguous", "isotopologue_of", "annotation", "label"),
)
_NOT_OF_CANDIDATES = (
    *("class", "mz", "intensity", "charge", "recalibrated_mz", "label"),
    *("ambiguous", "isotopologue", "isotopologue_of"),
)


def report(assignments: Assignments, *, title: str = "Formulas") -> Report:
    """Build a page on which each peak shows its candidates and its isotope pattern."""
    page, best, peaks = Report(title), assignments.first(), assignments.peaks
    page.set_answer(
        f"Formulas were found for {len(best):,} of {counted(len(peaks), 'peak')}. For "
        f"{np.count_nonzero(best.probability >= _SURE):,}, the first has a probability of "
        f"{_SURE} or more."
    )
    if np.isfinite(peaks.intensity).any():
        is_found = np.isin(np.arange(len(peaks)), best.peak)
        kinds = ((~is_found, "no formula", MUTED), (is_found, "has a formula", color(0)))
        series = []
        for members, name, tint in kinds:
            shown = np.flatnonzero(members)[tallest(peaks.intensity[members], MOST_STICKS_A_CHART)]
            series.append(Series("sticks", peaks.mz[shown], peaks.intensity[shown], name, tint))
        page.add_html(chart_grid(Chart("The spectrum", "m/z", "intensity", series, wide=True)))
    add_evidence(page, assignments)
    page.add_heading("Peaks")
    page.add_html(peak_explorer(assignments)[0].markup())
    return page


def add_evidence(page: Report, assignments: Assignments) -> None:
    """State what the ranking took from the data, and draw the correction of the m/z scale."""
    calibration = assignments.calibration
    add_reading(page, assignments.peaks.columns)
    if assignments.noise_threshold:
        page.add_choice(
            "Mostly noise below", f"{assignments.noise_threshold:.3g}", "--min-intensity"
        )
    page.add_choice("m/z scale", str(calibration or "as measured"), "--recalibrate")
    if calibration:
        mz, used = calibration.mz, calibration.used
        error, grid = (mz / calibration.reference_mz - 1) * 1e6, np.linspace(mz.min(), mz.max())
        series = [
            Series("points", mz[~used], error[~used], "left out", MUTED),
            Series("points", mz[used], error[used], "calibrants", color(0)),
            Series("line", grid, calibration.error_ppm(grid), "correction", color(1)),
        ]
        page.add_html(chart_grid(Chart("Recalibration", "m/z", "error before (ppm)", series)))


def peak_explorer(
    assignments: Assignments, classes: Sequence[str] = (), patterns: int = _MOST_PATTERNS
) -> tuple[Explorer, Integers]:
    """Return the table of the peaks that have a formula, tallest first, and each row's peak."""
    best = assignments.first()
    total = len(best)
    best = best.select(np.argsort(-np.nan_to_num(best.intensity), kind="stable")[:_MOST_PEAKS])
    most = min(_CANDIDATES_A_PEAK, _MOST_CANDIDATES // max(len(best), 1))
    listed = assignments.select((assignments.rank <= most) & np.isin(assignments.peak, best.peak))
    candidates = {
        t: cells for t, cells in listed.to_columns().items() if t not in _NOT_OF_CANDIDATES
    }
    starts, stops = (np.searchsorted(listed.peak, best.peak, side) for side in ("left", "right"))
    columns, (chart, notes) = best.to_columns(), isotope_chart(best, patterns)
    # An isotopologue's own first formula is a chance match.
    is_marked = columns["isotopologue"] != ""
    names = np.where(is_marked, columns["isotopologue"], columns["formula"]).tolist()
    columns |= {"formula": names, "ambiguous": best.ambiguous & ~is_marked}
    for title in ("probability", "error_ppm", "dbe"):
        columns[title] = np.where(
            is_marked & (names != np.array(best.formulas())), np.nan, columns[title]
        )
    explorer = Explorer(
        "peaks" if len(best) == total else "tallest peaks",
        {title: columns[title] for title in _OF_PEAKS if title in columns},
        [f"m/z {mz:.4f}: {name}" for mz, name in zip(best.mz, names, strict=True)],
        [chart],
        [Details(f"Its first {most} candidates", candidates, starts, stops)],
        notes,
        mz="mz",
        probability="probability",
        overview=_compositions(best, classes),
    )
    return explorer, best.peak


def _compositions(best: Assignments, classes: Sequence[str]) -> list[Chart]:
    """Isotopologues would repeat their parents, or show a formula that matched by chance."""
    own = np.flatnonzero(best.parent[best.peak] < 0)[:MOST_DOTS]
    names, formulas = best.notes.get("class"), np.array(best.formulas(), dtype=object)
    sets = {name: own[names[own] == name] for name in classes} if names is not None else {"": own}

    def dots(x: Doubles, y: Doubles) -> list[Series]:
        return [
            Series("points", x[rows], y[rows], name, color(place), formulas[rows], rows=rows)
            for place, (name, rows) in enumerate(sets.items())
        ]

    carbon = np.where(best.atoms_of("C") > 0, best.atoms_of("C"), np.nan)
    ratios = (best.atoms_of(element) / carbon for element in "OH")
    return [
        Chart(
            "Mass errors: true formulas form a band",
            "m/z",
            "error (ppm)",
            dots(best.mz, best.error_ppm),
        ),
        Chart("Van Krevelen plot; click a dot for its peak", "O/C", "H/C", dots(*ratios)),
    ]
