"""The demo of ``mzkern unmix``."""

from pathlib import Path
from typing import Any

import numpy as np

from mzkern.cli._job import Outcome
from mzkern.cli.commands._demos import with_recovery
from mzkern.cli.commands._unmix import write_results
from mzkern.simulate import coelution
from mzkern.workflows.unmix import Model, fit_model


def demo(folder: Path) -> Outcome:
    """Resolve simulated compounds that elute together, without being told how many there are."""
    truth, model = coelution(seed=0), Model(loss="poisson", unimodal=True, max_iter=1000)
    result = fit_model(truth.traces, model)
    outcome = write_results(result, model, folder, ["a simulated GC-MS run"], {})
    found, true = (
        spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
        for spectra in (result.fit.spectra, truth.spectra)
    )
    cosines = true @ found.T
    recovery: dict[str, Any] = {
        "true_apex_s": result.axis[truth.profiles.argmax(axis=0)],
        "component": cosines.argmax(axis=1) + 1,
        "apex_s": result.axis[result.fit.profiles.argmax(axis=0)][cosines.argmax(axis=1)],
        "cosine": cosines.max(axis=1),
    }
    return Outcome(
        f"Simulated co-elution: found {len(found)} compounds (truth: {len(true)}); "
        f"their spectra match the true ones with cosines of {recovery['cosine'].min():.4f} or more",
        outcome.automatic,
        with_recovery(outcome.pages[0], recovery),
    )
