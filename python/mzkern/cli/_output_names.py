"""The files that each command is known to write, so that a clash is refused before any work.

Names that depend on the data, such as ``spectra_acids.csv``, are checked once they are known, and
still before anything is replaced.
"""

from collections.abc import Mapping
from typing import Any

from mzkern.cli._inputs import RECORD, fields_of

_OF_ONE_INPUT = {
    "ambient": ("ions.csv", "groups.csv", "events.csv", "samples.csv", "groups.msp"),
    "deconvolve": ("compounds.csv", "ions.csv", "spectra.msp"),
    "link": ("molecules.csv", "candidates.csv", "ei_peaks.csv", "spectra.msp"),
    "mobility": (
        *("components.csv", "windows.csv", "peaks.csv", "products.csv"),
        *("profiles.csv", "spectra.csv", "spectra.mgf"),
    ),
    "sims": ("assignments.csv", "unassigned.csv", "classes.csv", "recipe.toml"),
    "unmix": ("profiles.csv", "spectra.csv", "components.csv"),
}
# Written only if the setting is given.
_OF_SETTINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "deconvolve": {"in_study": ("compounds.npz",)},
    "mobility": {"references": ("validation.csv",)},
    "sims": {"recalibrate": ("calibration.csv",), "fasta": ("proteins.csv", "protein_matches.csv")},
    "unmix": {"image_width": ("pixels.csv",)},
}
_ACROSS_INPUTS = {
    "ambient": ("samples.csv",),
    "deconvolve": ("study.csv", "study.msp", "study_sources.csv", "drift.csv"),
    "sims": ("comparison.csv", "formula_comparison.csv"),
}


def names_for_one_input(command: str, settings: Mapping[str, Any]) -> list[str]:
    """List what the analysis of one input writes."""
    given = dict(settings)
    for value in settings.values():
        given |= fields_of(value)
    optional = _OF_SETTINGS.get(command, {})
    asked = [name for setting, names in optional.items() if given.get(setting) for name in names]
    return [RECORD, *_OF_ONE_INPUT.get(command, ()), *asked]


def names_across_inputs(command: str) -> list[str]:
    """List what is written beside the subfolders of many inputs."""
    return [RECORD, *_ACROSS_INPUTS.get(command, ())]
