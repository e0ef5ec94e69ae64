"""The demo of ``mzkern ambient``."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from mzkern.cli._job import Outcome
from mzkern.cli.commands._ambient import write_results
from mzkern.cli.commands._demos import with_recovery
from mzkern.simulate import AmbientRun, ambient_run
from mzkern.workflows import ambient
from mzkern.workflows.ambient import AmbientResult


def demo(folder: Path) -> Outcome:
    """Analyse a simulated DART run of eleven pesticides, and set the result beside the truth."""
    run = ambient_run()
    result = ambient.analyse(run.traces)
    recovery = _recovery(run, result)
    page = write_results(result, folder, "a simulated DART run")
    is_background = run.compound < 0
    return Outcome(
        f"Simulated DART run: {result.background[is_background].sum():,} of "
        f"{is_background.sum():,} background ions removed; {len(result.groups)} groups for "
        f"{len(run.names)} compounds; {recovery['ions_in_group'].sum()} of "
        f"{recovery['true_ions'].sum()} analyte ions in their compound's group",
        dataclasses.asdict(result.choices),
        with_recovery(page, recovery),
    )


def _recovery(run: AmbientRun, result: AmbientResult) -> pd.DataFrame:
    """A row a compound, beside the group that holds its [M+H]+."""
    rows = []
    for compound, (name, mz, apex) in enumerate(zip(run.names, run.mz, run.apex, strict=True)):
        number = result.group[np.abs(result.mz - mz).argmin()]
        is_own, in_group = run.compound == compound, (result.group == number) & (number > 0)
        rows.append(
            {
                "compound": name,
                "true_mz": mz,
                "true_apex_s": apex,
                "true_ions": is_own.sum(),
                "group": number or None,
                "apex_s": result.groups[number - 1].apex if number else np.nan,
                "ions_in_group": (is_own & in_group).sum(),
                "foreign_ions": (~is_own & in_group).sum(),
            }
        )
    return pd.DataFrame(rows)
