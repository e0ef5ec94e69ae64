"""A self-contained HTML report, put together section by section."""

from __future__ import annotations

import base64
import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mzkern import __version__
from mzkern._atomic import open_text, replacing
from mzkern._typing import PathLike
from mzkern.plot._style import color
from mzkern.plot.page._data import has_data_block
from mzkern.plot.page._svg import spectrum_svg
from mzkern.plot.page._tables import cell, table_markup

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mzkern.signals import PeakList

_DOTS_PER_INCH = 110
_SCRIPTS = ("data.js", "charts.js", "explorer.js")
_NOTEBOOK_HEIGHT = 900


class Report:
    """Collects text, tables and figures. Only ``add_html`` takes markup; all else is escaped."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts: list[str] = []
        self._images: dict[str, bytes] = {}
        self._answer = ""
        self._warnings: list[str] = []
        self._choices: list[str] = []

    def set_answer(self, sentence: str) -> None:
        """State the result at the top of the page."""
        self._answer = f'<p class="answer">{escape(sentence)}</p>'

    def add_warnings(self, warnings: Iterable[str]) -> None:
        """List warnings under the answer."""
        self._warnings += [f"<li>{escape(warning)}</li>" for warning in warnings]

    def add_choice(self, what: str, value: str, option: str = "") -> None:
        """Name a setting that was used, and the option that overrides it, under the warnings."""
        flag = f" <code>{escape(option)}</code>" if option else ""
        self._choices.append(f"<li><b>{escape(what)}:</b> {escape(value)}{flag}</li>")

    def add_heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def add_text(self, text: str) -> None:
        """Add a paragraph."""
        self._parts.append(f"<p>{escape(text)}</p>")

    def add_facts(self, facts: Mapping[str, object]) -> None:
        """Add a table of names and values."""
        rows = (f"<tr><th>{escape(name)}</th>{cell(value)}</tr>" for name, value in facts.items())
        self._parts.append(f"<table>{''.join(rows)}</table>")

    def add_table(
        self, table: pd.DataFrame | Mapping[str, Collection[Any]], *, max_rows: int = 200
    ) -> None:
        """Add the first ``max_rows`` rows of a data frame or of named columns."""
        self._parts.append(table_markup(table, max_rows))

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
        lists = {"warnings": self._warnings, "choices": self._choices}
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{title}</title><style>{_asset('style.css')}</style></head>",
                f"<body><h1>{title}</h1>{self._answer}",
                *(
                    f'<ul class="{name}">{"".join(rows)}</ul>'
                    for name, rows in lists.items()
                    if rows
                ),
                *self._parts,
                f"<footer>Made by mzkern {__version__}.</footer>",
                _scripts() if any(map(has_data_block, self._parts)) else "",
                "</body></html>\n",
            ]
        )

    def _repr_html_(self) -> str:
        """A frame keeps the page's styles and scripts apart from the notebook's."""
        size = f"width:100%;height:{_NOTEBOOK_HEIGHT}px;border:0"
        return f'<iframe style="{size}" srcdoc="{escape(self.to_html())}"></iframe>'

    def write(self, folder: PathLike) -> None:
        """Write ``report.html`` and each figure's PNG file into ``folder``."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, image in self._images.items():
            with replacing(Path(folder, f"{name}.png")) as partial:
                partial.write_bytes(image)
        with open_text(Path(folder, "report.html")) as stream:
            stream.write(self.to_html())


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _scripts() -> str:
    """Plotly's own script is read from its wheel; its Python, slow to import, is not needed."""
    ours = f"<script>{{\n{''.join(map(_asset, _SCRIPTS))}}}</script>"
    if not ((plotly := find_spec("plotly")) and plotly.origin):
        return f"""<p class="note">For charts, install mzkern with its 'plot' extra.</p>{ours}"""
    library = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    return f"<script>{library.read_text('utf-8')}</script>{ours}"
