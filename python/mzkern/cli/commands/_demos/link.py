"""The demo of ``mzkern link``."""

from pathlib import Path

from mzkern.cli._job import Outcome
from mzkern.cli.commands._demos import with_recovery
from mzkern.cli.commands._link import choices_of, write_results
from mzkern.simulate import gc_run_pair
from mzkern.workflows.link import link_spectra

# A recovered m/z is the true one if it is this close, which is ten times the simulated error.
_SAME_MZ = 5e-6


def demo(folder: Path) -> Outcome:
    """Link a simulated EI run to its methane CI run, and set the result beside the truth."""
    pair = gc_run_pair()
    links = link_spectra(pair.ei, pair.ci, ci_raw=pair.ci_raw)
    truth = pair.truth[["compound", "ei_id", "mz", "formula"]]
    best = links.candidates.loc[
        links.candidates["rank"] == 1, ["ei_id", "mz", "formula", "partners"]
    ]
    recovery = truth.rename(columns={"mz": "true_mz", "formula": "true_formula"}).merge(
        best, how="left", on="ei_id"
    )
    page = write_results(links, folder, "simulated EI and methane CI runs")
    first = (recovery["mz"] / recovery["true_mz"] - 1).abs() < _SAME_MZ
    right = recovery["formula"] == recovery["true_formula"]
    return Outcome(
        f"Simulated EI and CI runs: [M+H]+ is ranked first for {first.sum()} of {len(recovery)} "
        f"compounds, with the right formula for {right.sum()}",
        choices_of(links),
        with_recovery(page, recovery),
    )
