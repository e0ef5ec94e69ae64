"""Turns group labels into groups, each with its spectrum, main ion and formula."""

import dataclasses
import warnings
from collections.abc import Mapping

import numpy as np

from mzkern._arguments import as_number
from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles, Integers
from mzkern.annotation import SOFT_ION_RULES, Relations, Tolerance
from mzkern.formula import find_formulas
from mzkern.signals import Polarity, Spectrum
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._result import Group


def describe_groups(
    run: Chronograms,
    kept: Integers,
    relations: Relations,
    intensity: Doubles,
    symmetry_thresholds: Doubles,
    polarity: Polarity | None,
) -> tuple[Group, ...]:
    """Number the groups by their main ion. ``relations`` and the thresholds are of ``kept``."""
    if not kept.size:
        return ()
    by_group = np.lexsort((run.mz[kept], relations.groups))
    parts = np.split(by_group, np.flatnonzero(np.diff(relations.groups[by_group])) + 1)
    standing = np.where(relations.is_isotope, -np.inf, intensity[kept])
    parts.sort(key=lambda members: -standing[members].max())
    groups = []
    for number, members in enumerate(parts, start=1):
        main = members[standing[members].argmax()]
        ions, main_ion, cut = kept[members], int(kept[main]), symmetry_thresholds[main]
        apex = float(run.time[run.smoothed(main_ion).argmax()])
        spectrum = Spectrum(
            run.mz[ions],
            intensity[ions],
            tuple(relations.annotations[member] for member in members),
            name=f"group {number}",
            precursor_mz=float(run.mz[main_ion]),
            time=apex,
            polarity=polarity,
            ms_level=1,
            adduct=relations.annotations[main],
        )
        threshold = None if np.isnan(cut) else float(cut)
        groups.append(Group(number, ions, main_ion, apex, spectrum, symmetry_threshold=threshold))
    return tuple(groups)


def with_formulas(
    groups: tuple[Group, ...],
    elements: str | Mapping[str, tuple[int, int]],
    ppm: float,
    polarity: Polarity,
    tolerance: Tolerance,
    threads: int | None,
) -> tuple[Group, ...]:
    """Give each main ion the plausible formula that lies nearest to it in mass."""
    if not tolerance.is_accurate:
        warnings.warn("no formulas are given at unit resolution", MzkernWarning, stacklevel=3)
        return groups
    found = find_formulas(
        np.array([group.spectrum.precursor_mz for group in groups]),
        elements,
        ppm=as_number(ppm, "formula_ppm", above=0),
        charge=1 if polarity == "positive" else -1,
        rules=SOFT_ION_RULES,
        best=1,
        threads=threads,
    )
    formulas = found.formulas()
    return tuple(
        _with_formula(group, str(formulas[row]), float(found.error_ppm[row])) if count else group
        for group, row, count in zip(groups, found.offsets, np.diff(found.offsets), strict=False)
    )


def _with_formula(group: Group, formula: str, error_ppm: float) -> Group:
    spectrum = dataclasses.replace(group.spectrum, metadata={"ION_FORMULA": formula})
    return dataclasses.replace(group, spectrum=spectrum, formula=formula, error_ppm=error_ppm)
