"""Parts that the reports of several workflows have."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from mzkern._extras import is_installed
from mzkern.plot.page._report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures: TypeAlias = "Iterable[tuple[str, Figure, str]]"  # file stem, figure and caption

# The keys of a reader's metadata that are choices: what each is, its format, and its option.
_READING = {
    "polarity": ("Polarity", "{}", "--polarity"),
    "ms_level": ("MS level", "{}", "--ms-level"),
    "function": ("Function", "{}", "--function"),
    "mz_column": ("m/z column", "{}", "--mz-column"),
    "intensity_column": ("Intensity column", "{}", "--intensity-column"),
    "ppm": ("Tolerance of a trace", "{:.3g} ppm", "--trace-ppm"),
    "da": ("Tolerance of a trace", "{:.3g} Da", "--trace-da"),
    "min_scans": ("Fewest scans of an ion", "{}", "--min-scans"),
}


def counted(count: int | Any, noun: str, plural: str = "") -> str:
    """Return "1 ion" or "1,200 ions"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def add_reading(page: Report, metadata: Mapping[str, Any]) -> None:
    """List what the reader chose."""
    if kinds := metadata.get("scan_kinds"):
        used = f"{kinds[metadata['scan_kind'] - 1]}, one of {len(kinds)}"
        page.add_choice("Kind of scan", used, "--scan-kind")
    if windows := metadata.get("mz_windows"):
        page.add_choice("Scan windows that were joined", str(len(windows)))
    for key, (what, form, option) in _READING.items():
        if metadata.get(key):
            page.add_choice(what, form.format(metadata[key]), option)


def add_figures(page: Report, figures: Figures, *, wanted: bool) -> None:
    """Fold the figures for papers away at the end. They are drawn only as they are taken."""
    if wanted and is_installed("matplotlib"):
        state = "" if is_installed("plotly") else " open"
        page.add_html(f"<details{state}><summary>Figures for papers</summary>")
        for name, figure, caption in figures:
            page.add_figure(name, figure, caption)
        page.add_html("</details>")
