"""The report of the ambient workflow."""

import collections
import itertools

import numpy as np

from mzkern._segments import offsets_of
from mzkern._typing import Doubles, Integers
from mzkern.plot._style import MUTED, color
from mzkern.plot.ambient._figures import group_title, paper_figures
from mzkern.plot.page import (
    MOST_DOTS,
    MOST_STICKS_A_CHART,
    Chart,
    Details,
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
    sticks_by_row,
    tallest,
    traces_by_row,
)
from mzkern.workflows.ambient import AmbientResult, group_columns, ion_columns

_MOST_TRACES = 1_000  # the page's budget then leaves each 400 points
_MOST_IONS = 25_000
_COLOURS = 11
_NAMED_EVENTS = 12


def report(result: AmbientResult, *, title: str = "Ambient MS", figures: bool = True) -> Report:
    """Return a report of the choices, the background and the groups, ready to ``write``."""
    page, removed = Report(title), np.count_nonzero(result.background)
    page.set_answer(
        f"Of {counted(len(result.mz), 'ion')}, {counted(removed, 'is', 'are')} background, and "
        f"{counted(len(result.mz) - removed, 'is', 'are')} in "
        f"{counted(len(result.groups), 'group')}. "
        f"The run has {counted(len(result.events), 'sample event')}."
    )
    _add_choices(page, result)
    page.add_heading("Events and background")
    page.add_html(chart_grid(_totals(result), _spectrum(result)))
    reasons = collections.Counter(result.reason[result.background].tolist()).most_common()
    if reasons:
        page.add_text(f"Background: {'; '.join(f'{count:,} {why}' for why, count in reasons)}.")

    traces = _IonTraces(result)
    page.add_heading("Groups")
    page.add_text(
        "The ions of a group rise and fall together. Compounds that do so too share a group, "
        "which is common at a scan a second or less, and in flow injection."
    )
    page.add_html(_groups(result, traces).markup())
    page.add_heading("Every ion")
    page.add_html(_ions(result, traces).markup())
    add_figures(page, paper_figures(result), wanted=figures)
    return page


def _add_choices(page: Report, result: AmbientResult) -> None:
    choices = result.choices
    lowpass = f"{choices.lowpass_hz:.3g} Hz" if choices.lowpass_hz else "none"
    page.add_choice("Blank", "{:.1f} to {:.1f} s".format(*choices.blank_s), "--blank")
    page.add_choice("Reference", f"m/z {choices.reference_mz:.4f}", "--reference")
    page.add_choice("Window of lags", f"±{choices.window_s:.3g} s", "--window")
    page.add_choice("Low-pass", lowpass, "--lowpass")
    if choices.blank_run:
        page.add_choice("Blank run", "given", "--blank-run")
    resampled = "resampled to " * choices.resampled
    page.add_choice("Scans", f"{resampled}one every {choices.scan_spacing_s:.3g} s")
    used = {"polarity": choices.polarity, "min_scans": choices.min_scans}
    add_reading(page, {**result.traces.metadata, **used})


def _spans(result: AmbientResult) -> list[Span]:
    named = len(result.events) <= _NAMED_EVENTS
    events = (
        Span(event.start, event.end, str(number) * named, color(3))
        for number, event in enumerate(result.events, start=1)
    )
    return [Span(*result.choices.blank_s, "blank"), *events]


def _totals(result: AmbientResult) -> Chart:
    matrix, kinds = result.traces.intensity, (~result.background, result.background)
    kept, removed = (np.sum(matrix, axis=1, where=ions & (matrix > 0)) for ions in kinds)
    series = [
        Series("line", result.traces.axis, removed, "background", MUTED),
        Series("line", result.traces.axis, kept, "kept ions", color(0)),
    ]
    title = "Summed traces, with the blank and the events"
    return Chart(title, "time (s)", "intensity", series, _spans(result), log=False)


def _spectrum(result: AmbientResult) -> Chart:
    def sticks(ions: Integers, name: str, tint: str) -> Series:
        shown = ions[tallest(result.intensity[ions], MOST_STICKS_A_CHART)]
        return Series("sticks", result.mz[shown], result.intensity[shown], name, tint)

    removed, kept = np.flatnonzero(result.background), np.flatnonzero(~result.background)
    series = [sticks(removed, "background", MUTED), sticks(kept, "kept", color(0))]
    return Chart("The spectrum", "m/z", "intensity", series)


class _IonTraces:
    """The traces of the ions that matter most, which several rows may show."""

    def __init__(self, result: AmbientResult) -> None:
        merit = np.nan_to_num(result.intensity).copy()
        merit[[group.main_ion for group in result.groups]] += merit.max()
        self._ions = tallest(merit, _MOST_TRACES)
        self._time, self._values = traces_by_row(
            result.traces.axis, result.traces.intensity[:, self._ions]
        )

    def of(self, ions: Integers, name: str | OfRow, tint: str) -> Series:
        return Series("line", self._time, self._values.for_members(self._ions, ions), name, tint)

    def notes(self, ions: Integers) -> list[str]:
        missing = f"The page holds the traces of only the {_MOST_TRACES:,} strongest ions."
        return [missing * (not held) for held in np.isin(ions, self._ions).tolist()]


def _groups(result: AmbientResult, traces: _IonTraces) -> Explorer:
    groups, kept = result.groups, np.flatnonzero(result.group > 0)
    kept = kept[np.lexsort((-result.intensity[kept], result.group[kept]))]
    offsets = offsets_of(result.group[kept] - 1, len(groups))
    notes = np.array(result.annotation, dtype=object)[kept]
    sticks = sticks_by_row(
        result.group[kept] - 1, result.mz[kept], result.intensity[kept], len(groups), text=notes
    )
    main = np.array([group.main_ion for group in groups], dtype=np.int64)
    others = (kept[start:stop] for start, stop in itertools.pairwise(offsets))
    second = np.array([[*ions[ions != own], -1][0] for ions, own in zip(others, main, strict=True)])
    lines = [
        traces.of(ions, OfRow([f"m/z {mz:.4f}" for mz in result.mz[ions]]), color(place))
        for place, ions in enumerate((main, second.astype(np.int64)))
    ]
    members = {"m/z": result.mz[kept], "intensity": result.intensity[kept], "annotation": notes}
    columns = group_columns(result)
    return Explorer(
        "groups",
        columns,
        [group_title(group) for group in groups],
        [
            Chart("Spectrum", "m/z", "intensity", [sticks]),
            Chart(
                "The main ion and the next", "time (s)", "intensity", lines, _spans(result), False
            ),
        ],
        [Details("Ions", members, offsets[:-1], offsets[1:])],
        traces.notes(main),
        mz="mz",
        time="apex_s",
        probability="probability",
        ions=PerRow(result.mz[kept], offsets[:-1], offsets[1:]),
        overview=_against_reference(result),
    )


def _against_reference(result: AmbientResult) -> list[Chart]:
    """Figure 7 of You et al.: the ions of one compound have like lags and symmetry indices."""
    shown = tallest(result.intensity, MOST_DOTS)
    number = np.where(result.group[shown] > 0, (result.group[shown] - 1) % _COLOURS + 1, 0)

    def dots(x: Doubles, y: Doubles) -> list[Series]:
        series = []
        for group in np.unique(number).tolist():
            ions, tint = shown[number == group], color(group - 1) if group else MUTED
            texts = [
                f"m/z {result.mz[ion]:.4f}, group {result.group[ion] or 'none'}" for ion in ions
            ]
            series.append(
                Series("points", x[ions], y[ions], "", tint, texts, rows=result.group[ions] - 1)
            )
        return series

    found, where = result.correlation, f"against m/z {result.choices.reference_mz:.4f}"
    lag, pearson, symmetry = (
        np.asarray(each, float) for each in (found.lag, found.pearson, found.symmetry_index)
    )
    reach = min(result.choices.window_s, float(np.ptp(result.traces.axis)))
    return [
        Chart(
            f"Symmetry {where}, by group; background is grey",
            "m/z",
            "symmetry index",
            dots(result.mz, symmetry),
            log=False,
        ),
        Chart(
            f"Lag and correlation {where}",
            "lag (s)",
            "Pearson correlation",
            dots(lag, pearson),
            [Span(-reach, reach, "window")],
        ),
    ]


def _ions(result: AmbientResult, traces: _IonTraces) -> Explorer:
    ions = np.argsort(-result.intensity, kind="stable")[:_MOST_IONS]
    columns = {title: np.asarray(cells)[ions] for title, cells in ion_columns(result).items()}
    verdicts = [
        f"m/z {result.mz[ion]:.4f}: "
        + (
            f"background ({result.reason[ion]})"
            if result.reason[ion]
            else f"group {result.group[ion]}"
        )
        for ion in ions.tolist()
    ]
    line = traces.of(ions, "", color(0))
    chart = Chart("Its trace", "time (s)", "intensity", [line], _spans(result), log=False)
    noun = "ions" if len(ions) == len(result.mz) else "strongest ions"
    return Explorer(noun, columns, verdicts, [chart], notes=traces.notes(ions), mz="mz")
