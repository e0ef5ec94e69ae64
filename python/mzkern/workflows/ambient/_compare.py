"""Sets events, or runs, side by side, ion by ion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._arguments import as_integer
from mzkern._typing import Booleans, Doubles
from mzkern.annotation import choose_tolerance
from mzkern.signals import IonTraces, Polarity, join_traces
from mzkern.workflows.ambient._blank_run import BETWEEN_RUNS_PPM
from mzkern.workflows.ambient._result import AmbientResult

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class RunAreas:
    """What a comparison needs of one run: a value an ion, and how the ions were told apart."""

    mz: Doubles
    area: Doubles
    kept: Booleans
    annotation: Sequence[str]
    polarity: Polarity | None
    reading: Mapping[str, Any]


def compare(
    results: AmbientResult | Sequence[AmbientResult] | Mapping[str, AmbientResult],
    *,
    replicates: int | None = None,
) -> "pd.DataFrame":
    """Return the table of ``samples.csv``: a row an ion, and its area in each event or run.

    Args:
        results: One result, for its events; or several, for the runs, which a mapping names.
        replicates: So many consecutive columns are one sample, and get a ``mean`` and an
            ``rsd_percent`` of their own. By default, all are.
    """
    import pandas as pd

    if isinstance(results, AmbientResult):
        return pd.DataFrame(columns_of_events(results, replicates))
    if not isinstance(results, Mapping):
        results = {f"run_{number}": each for number, each in enumerate(results, start=1)}
    if not results or not all(isinstance(each, AmbientResult) for each in results.values()):
        raise ValueError("results must hold one AmbientResult or more")
    runs = {
        name: RunAreas(
            run.mz,
            run.areas(),
            ~run.background,
            run.annotation,
            run.traces.polarity,
            run.traces.metadata,
        )
        for name, run in results.items()
    }
    return pd.DataFrame(columns_of_runs(runs, replicates))


def columns_of_events(result: AmbientResult, replicates: int | None) -> dict[str, Any]:
    kept = np.flatnonzero(~result.background)
    areas = {
        f"event_{number}": result.areas(event)[kept]
        for number, event in enumerate(result.events, start=1)
    }
    ions = {
        "mz": result.mz[kept],
        "group": result.group[kept],
        "annotation": [result.annotation[ion] for ion in kept],
    }
    return ions | areas | _scatter(list(areas.values()), replicates)


def columns_of_runs(runs: Mapping[str, RunAreas], replicates: int | None) -> dict[str, Any]:
    """List the ions that any run keeps. Where a run takes one for background, it has its area."""
    # Joining matches the ions; each run's one "scan" carries its ions' numbers, from 1.
    parts = [
        IonTraces(
            run.mz,
            np.zeros(1),
            np.arange(1, len(run.mz) + 1)[None],
            polarity=run.polarity,
            metadata={"tolerance": "given", **run.reading},
        )
        for run in runs.values()
    ]
    ppm = max(BETWEEN_RUNS_PPM, *(float(part.metadata.get("ppm") or 0) for part in parts))
    da = max(choose_tolerance(part).da for part in parts)
    joined = join_traces(parts, ppm=ppm, da=da, ions="all")
    places = list(zip(runs.values(), joined.intensity, strict=True))
    kept = np.array([np.r_[False, run.kept][ions] for run, ions in places])
    rows = np.flatnonzero(kept.any(axis=0))
    areas = [np.r_[0.0, run.area][ions[rows]] for run, ions in places]
    notes = np.array([np.array(["", *run.annotation], object)[ions[rows]] for run, ions in places])
    strongest = np.where(kept[:, rows], areas, -1).argmax(axis=0)
    described = {
        "mz": joined.mz[rows],
        "annotation": notes[strongest, np.arange(len(rows))].tolist(),
    }
    summary = {"runs_kept": kept[:, rows].sum(axis=0)} | _scatter(areas, replicates)
    titles = [f"{name} (run)" if name in described | summary else name for name in runs]
    return described | dict(zip(titles, areas, strict=True)) | summary


def _scatter(areas: list[Doubles], replicates: int | None) -> dict[str, Any]:
    """Return the mean and the relative standard deviation of each set of replicates."""
    size = len(areas) if replicates is None else as_integer(replicates, "replicates", minimum=1)
    if size and len(areas) % size:
        raise ValueError(f"{len(areas)} events or runs are no whole sets of {size} replicates")
    columns = {}
    for first in range(0, len(areas), size) if size > 1 else ():
        suffix = f"_{first // size + 1}" if size < len(areas) else ""
        mean = np.mean(areas[first : first + size], axis=0)
        deviation = np.std(areas[first : first + size], axis=0, ddof=1)
        columns[f"mean{suffix}"] = mean
        columns[f"rsd_percent{suffix}"] = 100 * deviation / np.where(mean > 0, mean, np.nan)
    return columns
