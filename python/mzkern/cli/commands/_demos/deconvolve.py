"""The demo of ``mzkern deconvolve``."""

from pathlib import Path
from typing import Any

import numpy as np

from mzkern.cli._job import Outcome
from mzkern.cli.commands._deconvolve import write_results
from mzkern.cli.commands._demos import with_recovery
from mzkern.signals import nearest
from mzkern.simulate import chromatographic_run
from mzkern.workflows.chromatography import deconvolve

_AREA_ERROR = 0.15


def demo(folder: Path) -> Outcome:
    """Resolve a simulated LC-MS run, with tailing and clipped peaks on a background."""
    truth = chromatographic_run(seed=0, compounds=30, seconds=400)
    found = deconvolve(truth.run)
    outcome = write_results(found, folder, "a simulated LC-MS run")
    closest = nearest(found.apex, truth.apex)
    recovery: dict[str, Any] = {
        "true_apex_s": truth.apex,
        "true_area": truth.area,
        "compound": closest + 1,
        "apex_s": found.apex[closest],
        "area": found.area[closest],
    }
    right = np.count_nonzero(np.abs(recovery["area"] / truth.area - 1) <= _AREA_ERROR)
    return Outcome(
        f"Simulated LC-MS run: found {len(found)} compounds (truth: {len(truth.apex)}); "
        f"{right} have an area within {_AREA_ERROR:.0%} of the true one",
        outcome.automatic,
        with_recovery(outcome.pages[0], recovery),
    )
