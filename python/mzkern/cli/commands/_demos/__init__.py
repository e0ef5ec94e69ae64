"""One module a workflow, whose ``demo(folder)`` runs it on a simulation with known truth."""

import dataclasses
from typing import Any

from mzkern import io
from mzkern.cli._reports import Page


def with_recovery(page: Page, recovery: Any) -> list[Page]:
    """Write the table that sets the results beside the truth, and show it in the report."""
    io.write_table(recovery, page.folder / "recovery.csv")
    tables = {"The simulation's truth, and what was recovered": recovery}
    return [dataclasses.replace(page, tables=tables)]
