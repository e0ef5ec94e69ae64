"""The demo of ``mzkern mobility``."""

from pathlib import Path
from typing import Any

from mzkern.cli._job import Outcome
from mzkern.cli.commands._demos import with_recovery
from mzkern.cli.commands._mobility import write_results
from mzkern.simulate import mobility_mixture
from mzkern.workflows import mobility


def demo(folder: Path) -> Outcome:
    """Resolve the paper's case, simulated: two isomers one bin apart among nine other species."""
    truth = mobility_mixture(seed=0, background=9)
    result = mobility.resolve(truth.traces, low_energy=truth.low_energy)
    isomers = {f"isomer {number + 1}": truth.pure(number) for number in range(truth.isomers)}
    validation = mobility.validate(result, isomers)
    outcome = write_results(result, validation, folder, "a simulated mixture")

    verdicts = validation.verdicts
    found = [result.components[verdict.component - 1] for verdict in verdicts if verdict.component]
    recovery: dict[str, Any] = {
        "isomer": list(isomers),
        "component": [component.component for component in found],
        "true_apex": truth.apexes[: truth.isomers],
        "apex": [component.apex for component in found],
        "true_precursor_mz": truth.precursor_mz[: truth.isomers],
        "precursor_mz": [component.precursor_mz for component in found],
        "match": [verdict.match for verdict in verdicts],
        "passed": [verdict.passed for verdict in verdicts],
    }
    told = "; ".join(
        f"{verdict.reference} at {component.apex:.3f} ms (truth: {apex:.3f}), R {verdict.match:.2f}"
        for verdict, component, apex in zip(verdicts, found, recovery["true_apex"], strict=True)
    )
    species = f"{len(result.components)} species (truth: {len(truth.apexes)})"
    return Outcome(
        f"Simulated isomers one drift bin apart: {species}; {told}",
        outcome.automatic,
        with_recovery(outcome.pages[0], recovery),
    )
