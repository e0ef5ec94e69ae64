"""The result of chemical filtering, and its tables."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._arguments import as_choice
from mzkern._display import ShownAsTable
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import Assignments, peak_columns
from mzkern.signals import PeakList, Traces
from mzkern.workflows.sims._classes import EVERYTHING, UNASSIGNED
from mzkern.workflows.sims._factors import Factors
from mzkern.workflows.sims._layers import Layers, has_depth, sort_by_depth
from mzkern.workflows.sims._matrices import sums_over
from mzkern.workflows.sims._recipe import Recipe

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_STEM = 60


@dataclass(frozen=True, eq=False, repr=False)
class SimsResult(ShownAsTable):
    """Every peak in one class or in none, with its ranked formulas.

    Attributes:
        traces: The depth profile or image, if the data was one.
        assignments: The formulas of all classes, with the notes "class" and "annotation".
        peak_class: For each peak, the index of its class in the recipe, or -1.
        decoy_rate: For each class, the share of decoy masses that it matched.
        false_assignment_rate: For each class, the expected share of its peaks that have none of
            their formulas, from the probabilities.
        factors: The components of each class that was factorised, by its name.
        improbable: The peaks that ``min_probability`` left without a formula.
    """

    recipe: Recipe
    traces: Traces | None
    assignments: Assignments
    peak_class: Integers
    decoy_rate: Doubles
    false_assignment_rate: Doubles
    factors: Mapping[str, Factors]
    improbable: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def __repr__(self) -> str:
        sizes = (f"{self.members(name).sum():,} {name}" for name in self.names)
        return f"SimsResult({', '.join(sizes)})"

    @property
    def peaks(self) -> PeakList:
        """All peaks as measured; for traces, with their mean intensity."""
        return self.assignments.peaks

    @property
    def names(self) -> tuple[str, ...]:
        """The classes in their order, and then "unassigned"."""
        return (*self.recipe.class_names, UNASSIGNED)

    def members(self, name: str) -> Booleans:
        """Tell which peaks are in a class, or "unassigned", or "all"."""
        if as_choice(name, "name", (*self.names, EVERYTHING)) == EVERYTHING:
            return np.ones(len(self.peaks), dtype=bool)
        members: Booleans = self.peak_class % len(self.names) == self.names.index(name)
        return members

    def assignments_of(self, name: str) -> Assignments:
        """Return the formulas of one class."""
        return self.assignments.select(self.members(name)[self.assignments.peak])

    def unassigned(self) -> PeakList:
        """Return the peaks that no class took, for another search."""
        return self.peaks.take(self.members(UNASSIGNED))

    @functools.cached_property
    def class_profiles(self) -> Doubles:
        """The summed traces, as scans x ``names``."""
        if self.traces is None:
            raise ValueError("a peak list has no profiles")
        return sums_over(self.traces, [self.members(name) for name in self.names])

    @functools.cached_property
    def layers(self) -> Layers | None:
        """Every peak's trend with depth, if the data has a depth."""
        return (
            sort_by_depth(self.traces)
            if self.traces is not None and has_depth(self.traces)
            else None
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return the assignments of all classes."""
        return self.assignments.to_frame()

    def summary(self) -> "pd.DataFrame":
        """Return a row a class, and one for the unassigned peaks."""
        import pandas as pd

        return pd.DataFrame(summary_columns(self))


def summary_columns(result: SimsResult) -> dict[str, Any]:
    """Return the table of ``summary``."""
    size, ranked = len(result.names), result.assignments
    place, first = result.peak_class % size, ranked.first()
    intensity = np.bincount(place, np.nan_to_num(result.peaks.intensity), size)
    weights = np.bincount(place[first.peak], np.nan_to_num(first.intensity), size)

    def weighted_mean(values: Doubles | Integers) -> Doubles:
        sums = np.bincount(place[first.peak], np.nan_to_num(first.intensity) * values, size)
        return sums / np.where(weights > 0, weights, np.nan)

    return {
        "class": list(result.names),
        "peaks": np.bincount(place, minlength=size),
        "formulas": np.bincount(place[ranked.peak], minlength=size),
        "ambiguous_peaks": np.bincount(place[first.peak[first.ambiguous]], minlength=size),
        "isotopologues": np.bincount(place[ranked.parent >= 0], minlength=size),
        "intensity": intensity,
        "intensity_share": intensity / (intensity.sum() or np.nan),
        "mean_carbon": weighted_mean(first.atoms_of("C")),
        "mean_dbe": weighted_mean(first.dbe),
        "decoy_rate": np.append(result.decoy_rate, np.nan),
        "false_assignment_rate": np.append(result.false_assignment_rate, np.nan),
    }


def unassigned_columns(result: SimsResult) -> dict[str, Any]:
    """Return the table of the unassigned peaks, which ``read_peaks`` takes as a peak list."""
    peak = np.flatnonzero(result.members(UNASSIGNED))
    intensity = result.peaks.intensity[peak]
    reason = np.where(intensity < result.recipe.threshold, "below threshold", "no match")
    return {
        "mz": result.peaks.mz[peak],
        "intensity": intensity,
        "reason": np.where(np.isin(peak, result.improbable), "improbable", reason),
        **peak_columns(result.assignments, peak),
    }


def layer_columns(result: SimsResult, layers: Layers) -> dict[str, Any]:
    """Return each peak's trend with depth, beside its class and its first formula."""
    first, formula = result.assignments.first(), np.full(len(result.peaks), "", dtype=object)
    formula[first.peak] = first.formulas()
    marked = result.assignments.isotopologue
    names = np.array(result.names, dtype=object)[result.peak_class]
    return layers.to_columns() | {
        "class": names,
        "formula": np.where(marked != "", marked, formula),
    }


def file_stems(result: SimsResult) -> dict[str, str]:
    """Return a distinct piece of a file name for each class, and for "unassigned" and "all"."""
    stems: dict[str, str] = {}
    for name in (UNASSIGNED, EVERYTHING, *result.recipe.class_names):
        stem = re.sub(r"[^\w+-]+", "_", name).strip("_")[:_LONGEST_STEM] or "class"
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += "_"
        stems[name] = stem
    return stems
