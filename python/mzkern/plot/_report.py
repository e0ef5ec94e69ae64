"""A self-contained HTML report, put together section by section."""

from __future__ import annotations

import base64
import io
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern import __version__
from mzkern._atomic import open_text, replacing
from mzkern._typing import PathLike
from mzkern.plot._style import color
from mzkern.plot._svg import spectrum_svg

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mzkern.signals import PeakList

_DOTS_PER_INCH = 110
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
h1 { overflow-wrap: anywhere; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd; }
figure { margin: 1rem 0; }
img { max-width: 100%; }
figcaption, footer, .note { color: #666; font-size: 0.9em; }
.table { overflow: auto; max-height: 32rem; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.9em; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.7rem; text-align: left; border-bottom: 1px solid #eee; }
.spectra { display: grid; grid-template-columns: repeat(auto-fill, minmax(20rem, 1fr)); gap: 1rem; }
.spectra text { font-size: 9px; text-anchor: middle; }
.spectra .title { font-size: 11px; font-weight: 600; text-anchor: start; }
thead th { position: sticky; top: 0; background: #f3f3f3; }
"""


class Report:
    """Collects text, tables and figures. Only ``add_html`` takes markup; all else is escaped."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts: list[str] = []
        self._images: dict[str, bytes] = {}

    def add_heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def add_text(self, text: str) -> None:
        """Add a paragraph."""
        self._parts.append(f"<p>{escape(text)}</p>")

    def add_facts(self, facts: Mapping[str, object]) -> None:
        """Add a table of names and values."""
        rows = (f"<tr><th>{escape(name)}</th>{_cell(value)}</tr>" for name, value in facts.items())
        self._parts.append(f"<table>{''.join(rows)}</table>")

    def add_table(
        self, table: pd.DataFrame | Mapping[str, Collection[Any]], *, max_rows: int = 200
    ) -> None:
        """Add the first ``max_rows`` rows of a data frame or of named columns."""
        if isinstance(table, Mapping):
            count = min(map(len, table.values()), default=0)
            rows = list(itertools.islice(zip(*table.values(), strict=True), max_rows))
        else:
            count, shown = len(table), table.head(max_rows).astype(object)
            rows = list(shown.where(shown.notna(), None).to_numpy())
        head = "".join(f"<th>{escape(str(title))}</th>" for title in table)
        body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
        self._parts.append(
            f'<div class="table"><table><thead><tr>{head}</tr></thead>{body}</table></div>'
        )
        if count > max_rows:
            self._parts.append(f'<p class="note">The first {max_rows} of {count:,} rows.</p>')

    def add_figure(self, name: str, figure: Figure, caption: str) -> None:
        """Embed a figure, which ``write`` also saves as ``<name>.png``."""
        if Path(name).name != name or name in self._images:
            raise ValueError(f"name must be a new, plain file name, not {name!r}")
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 3})
        self._images[name] = image.getvalue()
        source = f"data:image/png;base64,{base64.b64encode(self._images[name]).decode()}"
        self._parts.append(
            f'<figure><img alt="{escape(name)}" src="{source}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def add_spectra(
        self,
        spectra: Sequence[PeakList],
        *,
        titles: Sequence[str],
        annotations: Sequence[Sequence[str]] | None = None,
    ) -> None:
        """Add a grid of small spectra, which suits hundreds. Tall peaks get m/z or annotations."""
        drawings = (
            spectrum_svg(
                peaks.mz,
                peaks.intensity,
                title=title,
                color=color(place),
                annotations=None if annotations is None else annotations[place],
            )
            for place, (peaks, title) in enumerate(zip(spectra, titles, strict=True))
        )
        self._parts.append(f'<div class="spectra">{"".join(drawings)}</div>')

    def add_html(self, markup: str) -> None:
        """Add markup as it is. The caller escapes any text of the user's in it."""
        self._parts.append(markup)

    def to_html(self) -> str:
        """Return the page, which loads nothing from elsewhere."""
        title = escape(self._title)
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
                *self._parts,
                f"<footer>Made by mzkern {__version__}.</footer></body></html>\n",
            ]
        )

    def write(self, folder: PathLike) -> None:
        """Write ``report.html`` and each figure's PNG file into ``folder``."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, image in self._images.items():
            with replacing(Path(folder, f"{name}.png")) as partial:
                partial.write_bytes(image)
        with open_text(Path(folder, "report.html")) as stream:
            stream.write(self.to_html())


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        # An m/z needs its four decimals; other numbers read better with four digits.
        spec = ".4f" if 10 <= abs(float(value)) < 10_000 else ".4g"
        value = None if math.isnan(value) else f"{float(f'{value:{spec}}'):.9g}"
    return f"<td>{'' if value is None else escape(str(value))}</td>"
