"""Recognises the comparison of samples that ``sims`` 0.1 wrote with no record."""

import contextlib
import os
from pathlib import Path

from mzkern._backups import is_edited_after
from mzkern.cli._inputs import RECORD
from mzkern.cli._record import recorded_outputs, write_record

_REPORT_TITLE = b"<title>SIMS: samples by class</title>"
_DRAWING_SECONDS = 30.0  # the report followed the table by no more than this


def adopt_comparison(output: Path) -> None:
    """Record it as ours if it is still the very join of its samples' tables."""
    table, report, figure = (
        output / n for n in ("comparison.csv", "report.html", "comparison.png")
    )
    own = []
    with contextlib.suppress(OSError, ValueError):
        if os.path.lexists(output / RECORD) or not _is_the_join(table):
            return
        own.append(table)
        delay = report.stat().st_mtime - table.stat().st_mtime
        if abs(delay) <= _DRAWING_SECONDS and _REPORT_TITLE in report.read_bytes():
            own.append(report)
            own += [] if is_edited_after(figure, report) else [figure]
    if own:
        run = {"format_version": 1, "version": "0.1.0", "command": "sims"}
        write_record(output, run, names=[path.name for path in own])


def _is_the_join(table: Path) -> bool:
    lines = table.read_text(encoding="utf-8").splitlines()
    titles, joined = "", []
    for sample in dict.fromkeys(line.partition(",")[0] for line in lines[1:]):
        if not recorded_outputs(table.parent / sample).get("classes.csv"):
            return False
        titles, *rows = (table.parent / sample / "classes.csv").read_text("utf-8").splitlines()
        joined += [f"{sample},{row}" for row in rows]
    return bool(joined) and lines == [f"sample,{titles}", *joined]
