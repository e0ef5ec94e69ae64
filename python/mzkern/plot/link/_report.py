"""The report of the link workflow."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern.plot._style import MUTED, color
from mzkern.plot.page import (
    Chart,
    Details,
    Explorer,
    OfRow,
    PerRow,
    Report,
    Series,
    Span,
    chart_grid,
    counted,
    sticks_by_row,
)

if TYPE_CHECKING:
    import pandas as pd

    from mzkern.workflows.link import Links

# The columns that the report shows, the evidence first, with titles that fit.
_CANDIDATE_COLUMNS = {
    "rank": "rank",
    "neutral_formula": "molecule",
    "probability": "probability",
    "mz": "m/z",
    "ion": "ion",
    "formula": "ion formula",
    "score": "score",
    "error_ppm": "error (ppm)",
    "explained": "share explained",
    "ions_seen": "ions seen",
    "partners": "partners",
    "m_in_ei": "M+. in EI",
    "m_minus_ch3_in_ei": "M−CH3 in EI",
    "rt_difference_min": "off by (min)",
    "derived_from_mz": "derived from m/z",
    "ci_id": "soft spectrum",
    "other_formulas": "other formulas",
}
_MOST_LISTED_PEAKS = 100_000


def report(links: Links, *, title: str = "Molecular ions") -> Report:
    """Build a page on which a spectrum can be looked up by m/z, time, name or formula."""
    page = Report(title)
    page.set_answer(_answer(links))
    _add_choices(page, links)
    page.add_heading("EI spectra")
    page.add_html(_spectra(links).markup())
    if links.alignment.source != "none":
        page.add_heading("Retention times")
        page.add_html(chart_grid(_alignment(links)))
    return page


def _answer(links: Links) -> str:
    linked = counted(links.candidates["ei_id"].nunique(), "has", "have")
    total = counted(len(links.spectra), "EI spectrum", "EI spectra")
    if links.method == "msdecipher":
        return (
            f"Of {total}, {linked} a candidate for {links.ion}. The published method's score is "
            "not a probability, and cannot tell that the molecular ion is absent."
        )
    stated = np.count_nonzero(links.spectra["formula"] != "")
    return (
        f"A molecular formula is stated for {stated:,} of {total}. "
        f"For each of the others, the table says why none is."
    )


def _add_choices(page: Report, links: Links) -> None:
    settings = links.settings
    page.add_choice("Method", links.method, "--method")
    page.add_choice("Usual soft ion", links.ion, "--ionisation")
    page.add_choice("Mass tolerance", f"{settings['ppm']:g} ppm", "--ppm")
    page.add_choice("Time tolerance", f"{settings['rt_tolerance']:.3g} min", "--rt-tolerance")
    page.add_choice("Alignment", links.alignment.source, "--standards")
    biases = f"EI {settings['ei_bias_ppm']:+.1f}, soft {settings['ci_bias_ppm']:+.1f} ppm"
    page.add_choice("Mass bias removed", biases, "--no-recalibrate")
    if links.method != "msdecipher":
        page.add_choice(
            "Least probability", f"{settings['min_probability']:g}", "--min-probability"
        )


def _spectra(links: Links) -> Explorer:
    spectra, candidates, count = links.spectra, links.candidates, len(links.spectra)
    best = candidates[candidates["rank"] == 1].set_index("ei_id").reindex(spectra["ei_id"])
    names, times = spectra["ei_id"].astype(str).tolist(), spectra["ei_rt_min"].to_numpy()
    stated = spectra["formula"].to_numpy(object)
    columns = {
        "spectrum": names,
        "time (min)": times,
        "formula": stated,
        "probability": spectra["probability"],
        "best candidate": best["neutral_formula"].fillna("").where(stated == "", ""),
        "m/z": best["mz"],
        "why none is stated": spectra["reason"],
        "ions seen": best["ions_seen" if "ions_seen" in best else "partners"],
        "peaks": spectra["peaks"],
    }
    titles = [
        f"Spectrum {name} at {time:.3f} min: {formula or 'no formula is stated'}"
        for name, time, formula in zip(names, times, stated, strict=True)
    ]
    ends = spectra["candidates"].cumsum().to_numpy()
    shown = {new: candidates[old] for old, new in _CANDIDATE_COLUMNS.items() if old in candidates}
    starts = ends - spectra["candidates"].to_numpy()
    row = np.repeat(np.arange(count), spectra["peaks"])
    ends_of_peaks = spectra["peaks"].cumsum().to_numpy()
    mz = PerRow(
        links.peaks["mz"].to_numpy(), ends_of_peaks - spectra["peaks"].to_numpy(), ends_of_peaks
    )
    percent = _percent(links.peaks)
    details = [Details("Candidates", shown, starts, ends)]
    if len(row) <= _MOST_LISTED_PEAKS:
        own = links.peaks.drop(columns=["ei_id", "mz", "rt_min", "intensity"])
        peaks = {"m/z": mz.values, "height (%)": percent, **{str(t): c for t, c in own.items()}}
        details.append(Details("EI peaks", peaks, mz.starts, mz.stops))
    mark = OfRow(best["mz"].to_numpy())
    charts = [
        Chart(
            "EI spectrum",
            "m/z",
            "% of base peak",
            _ei_sticks(links, row, percent),
            [Span(mark, mark, "candidate", color(2))],
        ),
        *_soft_ions(links),
    ]
    return Explorer(
        "spectra",
        columns,
        titles,
        charts,
        details,
        spectra["reason"].tolist(),
        mz="m/z",
        time="time (min)",
        probability="probability",
        ions=mz,
        first=int(np.argmax(stated != "")) if count else 0,
    )


def _percent(peaks: pd.DataFrame) -> Any:
    tallest = peaks.groupby("ei_id")["intensity"].transform("max")
    return (100 * peaks["intensity"] / tallest).fillna(100.0 * ~(tallest > 0)).to_numpy()


def _ei_sticks(links: Links, row: Any, percent: Any) -> list[Series]:
    mz, formulas = links.peaks["mz"].to_numpy(), links.peaks["formula"].to_numpy(object)
    count, known = len(links.spectra), formulas != ""
    return [
        sticks_by_row(
            row[~known], mz[~known], percent[~known], count, name="no formula", tint=MUTED
        ),
        sticks_by_row(
            row[known], mz[known], percent[known], count, text=formulas[known], name="explained"
        ),
    ]


def _soft_ions(links: Links) -> list[Chart]:
    ions = links.ions[links.ions["rank"] == 1] if len(links.ions) else links.ions
    if not len(ions):
        return []
    row = links.spectra.set_index("ei_id").index.get_indexer(ions.set_index("ei_id").index)
    sticks = sticks_by_row(
        row,
        ions["mz"].to_numpy(),
        _percent(ions),
        len(links.spectra),
        text=ions["ion"].tolist(),
        tint=color(2),
    )
    return [Chart("The soft ions of the best candidate", "m/z", "% of the tallest", [sticks])]


def _alignment(links: Links) -> Chart:
    ei_min, ci_min = links.alignment.anchors.T
    times = np.unique(links.spectra["ei_rt_min"])
    series = [
        Series("points", ei_min, ci_min - ei_min, "spectra with ions in common", MUTED),
        Series("line", times, links.alignment(times) - times, links.alignment.source, color(0)),
    ]
    return Chart(
        "The shift between the runs", "time in the EI run (min)", "soft run − EI run (min)", series
    )
