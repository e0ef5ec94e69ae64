"""Compares samples: class by class, and formula by formula."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern.workflows.sims._result import SimsResult, summary_columns

if TYPE_CHECKING:
    import pandas as pd


def compare(samples: Mapping[str, SimsResult]) -> "pd.DataFrame":
    """Return the summaries of several samples as one table, with a first column ``sample``."""
    import pandas as pd

    _check(samples)
    parts = [{"sample": name, **summary_columns(result)} for name, result in samples.items()]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def compare_formulas(samples: Mapping[str, SimsResult]) -> "pd.DataFrame":
    """Return a row for each formula that is first for a peak, by m/z, and a column a sample.

    A cell is that ion's share of the sample's whole intensity, or 0. ``probability`` is the highest
    that any sample gave the formula, and ``samples`` counts those that have it.
    """
    import pandas as pd

    _check(samples)
    tables = {name: result.assignments.first().to_columns() for name, result in samples.items()}
    totals = [float(np.nansum(result.peaks.intensity)) for result in samples.values()]
    return pd.DataFrame(formula_comparison(tables, totals))


def formula_comparison(
    tables: Mapping[str, Mapping[str, Any]], totals: Collection[float]
) -> dict[str, Any]:
    """Do the work of ``compare_formulas``, on the first rows of each sample's assignments."""
    rows: dict[str, dict[str, Any]] = {}
    for sample, (table, total) in enumerate(zip(tables.values(), totals, strict=True)):
        titles = ("formula", "isotopologue", "class", "calculated_mz", "probability", "intensity")
        for formula, marked, name, mz, chance, height in zip(*map(table.get, titles), strict=True):
            if marked and marked != formula:  # a chance match of an isotopologue peak
                continue
            row = rows.setdefault(formula, {"class": name, "mz": mz, "chance": 0.0, "shares": {}})
            row["chance"] = max(row["chance"], chance)
            row["shares"][sample] = row["shares"].get(sample, 0.0) + height / (total or np.nan)
    rows = dict(sorted(rows.items(), key=lambda item: item[1]["mz"]))
    columns: dict[str, Any] = {
        "class": [row["class"] for row in rows.values()],
        "formula": list(rows),
        "calculated_mz": np.array([row["mz"] for row in rows.values()]),
        "probability": np.array([row["chance"] for row in rows.values()]),
        "samples": np.array([len(row["shares"]) for row in rows.values()], np.int64),
    }
    for sample, name in enumerate(tables):
        shares = np.array([row["shares"].get(sample, 0.0) for row in rows.values()])
        columns[free_title(name, columns, "sample")] = shares
    return columns


def free_title(name: str, taken: Collection[str], kind: str) -> str:
    """Return a user's name as the title of a column, so that it replaces no other."""
    while name in taken:
        name = f"{name} ({kind})"
    return name


def _check(samples: Mapping[str, SimsResult]) -> None:
    if not samples:
        raise ValueError("samples must hold at least one result")
