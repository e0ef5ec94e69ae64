"""Chemical filtering (Edney et al. 2022): classes take their peaks in turn."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mzkern._errors import MzkernWarning
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles, Integers
from mzkern.annotation import (
    Assignments,
    Matches,
    Progress,
    Scope,
    as_peaks,
    calibration_for,
    index_of,
    rank_matches,
)
from mzkern.signals import PeakList, Traces
from mzkern.workflows.sims._classes import ChemicalClass, has_match, search_class
from mzkern.workflows.sims._decoys import decoy_rate
from mzkern.workflows.sims._factors import Factors, factorize
from mzkern.workflows.sims._recipe import Recipe
from mzkern.workflows.sims._result import SimsResult

_MANY_FORMULAS = 1_000_000  # take some seconds to rank and to write


@dataclass(frozen=True)
class _Taken:
    """What one class took."""

    matches: Matches
    annotations: list[str]
    decoy_rate: float
    scope: Scope


def analyse(
    data: PeakList | Traces | ArrayLike,
    recipe: Recipe | None = None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> SimsResult:
    """Sort peaks into classes, rank their formulas, and factorise each class's traces.

    Args:
        data: A peak list, a depth profile or an image. Of a stream from ``io.open_traces``, only
            the ions that are factorised are held in memory.
        recipe: The classes and settings.
        threads: How many threads share the ranking.
        progress: Is called with how much of the ranking is done, and how much there is.
        **settings: Fields of ``Recipe``, which replace those of ``recipe`` or stand in for it.
    """
    if not isinstance(recipe, Recipe | None):
        raise TypeError(f"recipe must be a Recipe, not {recipe!r}; see recipe_from_dict")
    recipe = Recipe(**settings) if recipe is None else dataclasses.replace(recipe, **settings)
    peaks, traces = as_peaks(data), data if isinstance(data, Traces) else None
    _check_polarity(traces, recipe.charge)
    calibration = calibration_for(
        peaks,
        recipe.recalibrate,
        lambda mz, da: _search_all(recipe, mz, da),
        ppm=recipe.ppm_at(np.array([np.inf])),
        window_ppm=recipe.window_ppm,
    )
    mz = calibration.apply(peaks.mz) if calibration else peaks.mz

    peak_class, taken = np.full(len(peaks), -1), []
    is_searched = ~(peaks.intensity < recipe.threshold) | (recipe.threshold == 0)
    for number, kind in enumerate(recipe.chemical_classes):
        taken.append(_take(kind, np.flatnonzero(is_searched & (peak_class < 0)), mz, recipe))
        peak_class[taken[-1].matches.peak] = number

    # All classes are ranked together, since the peaks of one are evidence for those of another.
    matches, order = Matches.merge([each.matches for each in taken])
    ranked, source = rank_matches(
        matches,
        peaks,
        calibration,
        index_of(peaks, calibration, recipe.ppm_at(mz), recipe.da),
        [each.scope for each in taken],
        isotopologues=recipe.isotopologues,
        threads=resolve_threads(threads),
        progress=progress,
    )
    peak_class[ranked.peak] = peak_class[matches.peak[source]]  # moves adopted isotopologues
    if recipe.min_probability:
        is_kept = ranked.probability >= recipe.min_probability
        ranked, source = ranked.select(is_kept), source[is_kept]
    improbable = np.flatnonzero(
        (peak_class >= 0) & (np.bincount(ranked.peak, minlength=len(peaks)) == 0)
    )
    peak_class[improbable] = -1
    notes = {"class": np.array(recipe.class_names, dtype=object)[peak_class[ranked.peak]]}
    if any(kind.library is not None for kind in recipe.chemical_classes):
        texts = np.array([text for each in taken for text in each.annotations], dtype=object)
        notes["annotation"] = texts[order[source]]
    result = SimsResult(
        recipe,
        traces,
        dataclasses.replace(ranked, notes=notes),
        peak_class,
        np.array([each.decoy_rate for each in taken]),
        _false_assignment_rates(ranked, peak_class, len(taken)),
        factors={},
        improbable=improbable,
    )
    return dataclasses.replace(result, factors=_factorize_classes(result))


def _check_polarity(traces: Traces | None, charge: int) -> None:
    if traces is not None and traces.polarity == ("negative" if charge > 0 else "positive"):
        _warn(f"the charge is {charge}, but the ions of the data are {traces.polarity}")


def _search_all(recipe: Recipe, mz: Doubles, da: Doubles) -> Matches:
    parts = [search_class(kind, mz, 0, da, recipe.charge)[0] for kind in recipe.chemical_classes]
    return Matches.merge(parts)[0]


def _take(kind: ChemicalClass, offered: Integers, all_mz: Doubles, recipe: Recipe) -> _Taken:
    mz = all_mz[offered]
    ppm = recipe.ppm_at(mz)
    try:
        matches, annotations = search_class(kind, mz, ppm, recipe.da, recipe.charge)
        _announce(len(matches), len(mz))
        chance = decoy_rate(
            lambda decoys: has_match(kind, decoys, recipe.ppm_at(decoys), recipe.da, recipe.charge),
            mz,
            np.maximum(recipe.da, 1e-6 * ppm * mz),
            recipe.decoys,
        )
    except ValueError as error:
        raise type(error)(f"class {kind.name!r}: {error}") from None
    return _Taken(
        matches.at_peaks(offered),
        annotations or [""] * len(matches),
        chance,
        Scope(
            offered,
            offered[np.bincount(matches.peak, minlength=len(mz)) > 0],
            lambda probes, da: search_class(kind, probes, 0, da, recipe.charge)[0],
        ),
    )


def _announce(formulas: int, peaks: int) -> None:
    if formulas >= _MANY_FORMULAS:
        _warn(
            f"{formulas:,} formulas match, {formulas // peaks:,} a peak, so this will take a "
            "while; to shorten it, use fewer elements, tighter bounds or a smaller tolerance"
        )


def _false_assignment_rates(ranked: Assignments, peak_class: Integers, classes: int) -> Doubles:
    """Return the expected share of each class's peaks that have none of the formulas given."""
    right = np.bincount(peak_class[ranked.peak], ranked.probability, classes)
    peaks = np.bincount(peak_class[peak_class >= 0], minlength=classes)
    return np.maximum(1 - right / np.where(peaks > 0, peaks, np.nan), 0.0)


def _factorize_classes(result: SimsResult) -> dict[str, Factors]:
    recipe, factors = result.recipe, {}
    if recipe.components is None:
        return {}
    if result.traces is None:
        _warn("a peak list has no profiles to resolve into components")
        return {}
    needed = 1 if recipe.components == "auto" else recipe.components
    for name in recipe.factorize or recipe.class_names:
        members = result.members(name)
        if (size := np.count_nonzero(result.peaks.intensity[members])) < needed:
            _warn(f"{name!r} has {size} peaks with signal: too few to resolve into components")
            continue
        traces = result.traces if members.all() else result.traces.take(ions=members)
        factors[name] = factorize(
            traces, recipe.components, method=recipe.method, scaling=recipe.scaling
        )
    return factors


def _warn(message: str) -> None:
    warnings.warn(message, MzkernWarning, stacklevel=4)
