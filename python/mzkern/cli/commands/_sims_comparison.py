"""What `mzkern sims` writes across several inputs."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern import plot
from mzkern.cli._job import Outcome
from mzkern.cli._reports import Page

if TYPE_CHECKING:
    from mzkern.workflows.sims import Recipe

_COUNTS = ("peaks", "formulas", "ambiguous_peaks", "isotopologues")


def compare(*results: Path, folder: Path, recipe: "Recipe", **_: Any) -> Outcome:
    """Join the tables of the finished samples, those of an earlier run with these settings too."""
    from mzkern.io import write_table
    from mzkern.workflows.sims import formula_comparison

    names = [*recipe.class_names, "unassigned"]
    summaries = [_read(result / "classes.csv") for result in results]
    comparison: dict[str, Any] = {
        "sample": np.repeat([result.name for result in results], len(names)),
        "class": np.array(names * len(results)),
    }
    for title in list(summaries[0])[1:]:
        values = np.concatenate([_numbers(summary[title]) for summary in summaries])
        comparison[title] = values.astype(np.int64) if title in _COUNTS else values
    write_table(comparison, folder / "comparison.csv")

    as_written = dict(zip(summaries[0]["class"], names, strict=True))
    tables = {result.name: _read(result / "assignments.csv", rank="1") for result in results}
    for table in tables.values():
        table["class"] = [as_written[text] for text in table["class"]]
        for title in ("calculated_mz", "probability", "intensity"):
            table[title] = _numbers(table[title])
    totals = [float(_numbers(summary["intensity"]).sum()) for summary in summaries]
    formulas = formula_comparison(tables, totals)
    write_table(formulas, folder / "formula_comparison.csv")
    page = Page(
        folder,
        lambda figures: plot.sims.comparison_report(comparison, formulas=formulas, figures=figures),
    )
    return Outcome(
        "The samples are compared in comparison.csv and formula_comparison.csv", pages=[page]
    )


def _read(path: Path, *, rank: str | None = None) -> dict[str, Any]:
    """Read a table of our own, whose texts may hold line breaks; with ``rank``, only those rows."""
    with path.open(encoding="utf-8-sig", newline="") as stream:
        rows = csv.reader(stream)
        titles = next(rows)
        place = titles.index("rank") if rank else None
        kept = [row for row in rows if place is None or row[place] == rank]
    return {title: [row[column] for row in kept] for column, title in enumerate(titles)}


def _numbers(texts: list[str]) -> Any:
    return np.array([float(text or "nan") for text in texts])
