"""The report pages of a job, which are written once its warnings are known."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mzkern._errors import MzkernWarning
from mzkern._extras import is_installed

if TYPE_CHECKING:
    from mzkern.plot import Report


@dataclass(frozen=True)
class Page:
    """A report that is made only if it is wanted.

    Attributes:
        make: Takes whether to draw the PNG figures too.
        reading: The reader's metadata, if the result does not hold it.
        tables: Further tables, by their heading.
    """

    folder: Path
    make: Callable[[bool], Report]
    reading: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Any] = field(default_factory=dict)

    def made(self, *, figures: bool) -> Report:
        from mzkern.plot import add_reading

        missing = [name for name in ("plotly", *["matplotlib"] * figures) if not is_installed(name)]
        if missing:
            message = f"charts and figures need {' and '.join(missing)}"
            advice = "install mzkern with its 'plot' extra"
            warnings.warn(f"{message}: {advice}", MzkernWarning, stacklevel=2)
        report = self.make(figures and "matplotlib" not in missing)
        add_reading(report, self.reading)
        for heading, table in self.tables.items():
            report.add_heading(heading)
            report.add_table(table)
        return report
