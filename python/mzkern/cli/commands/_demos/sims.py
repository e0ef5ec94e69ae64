"""The demo of ``mzkern sims``."""

from pathlib import Path

import numpy as np
import pandas as pd

from mzkern.cli._job import Outcome
from mzkern.cli.commands._demos import with_recovery
from mzkern.cli.commands._sims import choices_of, write_results
from mzkern.simulate import Deposit, deposit
from mzkern.workflows import sims
from mzkern.workflows.sims import SimsResult


def demo(folder: Path) -> Outcome:
    """Analyse a simulated engine deposit, and set the result beside the truth."""
    sample = deposit()
    result = sims.analyse(
        sample.traces,
        charge=-1,
        classes=["sulfonates", "acids", "carbon", "aromatics: C1-100 H1-200 N0-2 O0-5"],
        isotopologues=True,
        components=2,
        factorize=["acids", "carbon"],
    )
    recovery = _recovery(sample, result)
    page = write_results(result, folder, "a simulated engine deposit")
    real, carbon = recovery[recovery["kind"] != "noise"], recovery[recovery["class"] == "carbon"]
    return Outcome(
        f"Simulated engine deposit: {real['right_formula'].sum():,} of {real['true_ions'].sum():,} "
        f"ions have their true formula first; NMF puts {carbon['in_that_component'].sum()} of "
        f"{carbon['true_ions'].sum()} Cn- and CnH- ions into {carbon['component'].nunique()} "
        "components by kind",
        choices_of(result),
        with_recovery(page, recovery),
    )


def _recovery(sample: Deposit, result: SimsResult) -> pd.DataFrame:
    """A row for each kind of ion, beside the class and the component that hold most of it."""
    first = result.assignments.first()
    formula = np.full(len(result.peaks), "", dtype=object)
    formula[first.peak] = first.formulas()
    component = np.zeros(len(result.peaks), dtype=int)
    for name, factors in result.factors.items():
        component[result.members(name)] = factors.main_component + 1
    rows = []
    for kind in sample.profiles:
        own = np.array(sample.kinds) == kind
        name = max(result.names, key=lambda name: result.members(name)[own].sum())
        votes = np.bincount(component[own & result.members(name)], minlength=1)
        rows.append(
            {
                "kind": kind,
                "true_ions": own.sum(),
                "class": name,
                "in_that_class": result.members(name)[own].sum(),
                "right_formula": (formula == np.array(sample.formulas))[own].sum(),
                "component": votes.argmax() or None,
                "in_that_component": votes.max() if votes.argmax() else None,
            }
        )
    return pd.DataFrame(rows).convert_dtypes()
