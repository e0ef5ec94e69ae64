"""The report of one deconvolved run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._segments import expand, owners
from mzkern._typing import Doubles, Integers
from mzkern.plot._style import MUTED, color
from mzkern.plot.chromatography._figures import is_accurate, paper_figures, total_signals
from mzkern.plot.page import (
    MOST_DOTS,
    Chart,
    Explorer,
    OfRow,
    PerRow,
    Report,
    Series,
    add_figures,
    add_reading,
    counted,
    fit_of,
    peak_details,
    sticks_by_row,
    tallest,
)

if TYPE_CHECKING:
    from mzkern.workflows.chromatography import Compounds

_MOST_POINTS = 200_000  # of all compounds together: 4 MB of the page
_FEWEST_POINTS = 12


def report(compounds: Compounds, *, title: str = "Compounds", figures: bool = True) -> Report:
    """Build a page on which each compound shows its spectrum, and its fit to the data."""
    page, chosen = Report(title), compounds.metadata
    signal, modelled = total_signals(compounds)
    page.set_answer(
        f"{counted(len(compounds), 'compound')} with {counted(compounds.spectra.nnz, 'ion')} hold "
        f"{modelled.sum() / (np.abs(signal).sum() or 1):.0%} of the signal above the baseline."
    )
    page.add_choice("Peak width", f"{chosen['peak_width_s']:.3g} s", "--peak-width")
    page.add_choice("Ionisation", chosen["ionisation"], "--ionisation")
    page.add_choice("Left out for low quality", f"{chosen['below_min_quality']:,}", "--min-quality")
    add_reading(page, chosen.get("reading", {}))
    page.add_heading("Compounds")
    lines = [
        Series("line", compounds.axis, signal, "signal above the baseline", MUTED),
        Series("line", compounds.axis, modelled, "all compounds", color(0)),
    ]
    total = Chart("Total ion current", "time (s)", "intensity", lines, log=False)
    page.add_html(_explorer(compounds, total).markup())
    add_figures(page, paper_figures(compounds), wanted=figures)
    return page


def compound_map(apex: Doubles, mz: Doubles, size: Doubles) -> Chart:
    """Place each compound by its time and its base peak; the tallest tenth stands out."""
    shown = tallest(size, MOST_DOTS)
    is_tall = np.isin(shown, tallest(size, -(-len(shown) // 10)))
    dots = [
        Series(
            "points",
            apex[rows],
            mz[rows],
            name,
            tint,
            None,
            rows=rows,
        )
        for rows, name, tint in (
            (shown[~is_tall], "", MUTED),
            (shown[is_tall], "the largest tenth", color(0)),
        )
    ]
    some = f" (the {len(shown):,} largest)" * (len(shown) < len(size))
    return Chart(f"Click a dot for its compound{some}", "time (s)", "base peak m/z", dots)


def _explorer(compounds: Compounds, total: Chart) -> Explorer:
    decimals, columns = 4 if is_accurate(compounds) else 1, compounds.columns()
    columns["base_peak_mz"] = base = compounds.base_peak_mz.round(decimals)
    sticks = sticks_by_row(
        owners(compounds.spectra.indptr),
        compounds.ion_mz.round(decimals),
        compounds.spectra.data,
        len(compounds),
        text=compounds.annotations,
    )
    titles = OfRow([f"Its base peak, m/z {mz:.{decimals}f}" for mz in base])
    return Explorer(
        "compounds",
        columns,
        [f"Compound {n} at {apex:.1f} s" for n, apex in enumerate(compounds.apex, start=1)],
        [
            Chart("Spectrum", "m/z", "intensity", [sticks]),
            Chart(titles, "time (s)", "intensity", _fit_of_base_peaks(compounds), residual=True),
        ],
        [peak_details(sticks)],
        mz="base_peak_mz",
        time="apex_s",
        probability="quality",
        ions=sticks.x,
        overview=[total, compound_map(compounds.apex, base, compounds.height)],
        first=int(compounds.height.argmax()) if len(compounds) else 0,
    )


def _fit_of_base_peaks(compounds: Compounds) -> list[Series]:
    """Past the budget of points, the broadest compounds show only every few scans."""
    (start, end), width = compounds.limits, compounds.width
    first, last = np.searchsorted(compounds.axis, [start - width, end + width])
    step = np.maximum(
        -(-(last - first) // max(_MOST_POINTS // max(len(first), 1), _FEWEST_POINTS)), 1
    )
    sizes = -(-(last - first) // step)
    compound, place = expand(np.zeros_like(sizes), sizes)
    scan = first[compound] + place * step[compound]
    x = PerRow(compounds.axis[scan].astype(np.float32), np.cumsum(sizes) - sizes, np.cumsum(sizes))

    ion = compounds.spectra.indices[compounds.base_peaks]
    distinct, column = np.unique(ion, return_inverse=True)
    model = compounds.profiles @ compounds.spectra[:, distinct]
    height = compounds.spectra.data[compounds.base_peaks][compound]
    parts = (
        _at(compounds.signal, scan, ion[compound]),
        _at(model, scan, column[compound]),
        height * _at(compounds.profiles, scan, compound),
    )
    measured, whole, own = (x.holding(part.astype(np.float32)) for part in parts)
    return fit_of(x, measured, whole, own, "compound")


def _at(matrix: Any, rows: Integers, columns: Integers) -> Doubles:
    return np.ravel(matrix[rows, columns]) if len(rows) else np.empty(0)
