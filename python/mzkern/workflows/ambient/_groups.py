"""Turns group labels into groups, each with its spectrum, main ion and formula."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from mzkern._arguments import as_number
from mzkern._typing import Doubles, Integers
from mzkern.annotation import SOFT_ION_RULES, Relations, rank_formulas
from mzkern.signals import PeakList, Polarity, Spectrum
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
    spectrum: PeakList,
    kept: Integers,
    relations: Relations,
    elements: str | Mapping[str, tuple[int, int]],
    *,
    ppm: float,
    polarity: Polarity,
    threads: int | None,
) -> tuple[Group, ...]:
    """Give each main ion its likeliest formula, by its mass and isotopes.

    ``spectrum`` has all the run's ions, and ``relations`` those that are ``kept``.
    """
    mains = np.searchsorted(kept, [group.main_ion for group in groups])
    named = list(groups)
    for charge in np.unique(relations.charge[mains]).tolist():
        places = np.flatnonzero(relations.charge[mains] == charge)
        ions = np.r_[mains[places], np.flatnonzero(np.isin(relations.parent, mains[places]))]
        found = rank_formulas(
            spectrum.take(kept[ions]),
            elements,
            ppm=as_number(ppm, "formula_ppm", above=0),
            charge=charge if polarity == "positive" else -charge,
            rules=SOFT_ION_RULES,
            best=1,
            threads=threads,
        )
        found = found.select(found.peak < len(places))
        rows = zip(found.formulas(), found.error_ppm, found.probability, strict=True)
        for place, row in zip(places[found.peak], rows, strict=True):
            named[place] = _with_formula(groups[place], *row)
    return tuple(named)


def _with_formula(group: Group, formula: str, error_ppm: float, probability: float) -> Group:
    metadata = {"ION_FORMULA": formula, "FORMULA_PROBABILITY": f"{probability:.3f}"}
    return dataclasses.replace(
        group,
        spectrum=dataclasses.replace(group.spectrum, metadata=metadata),
        formula=formula,
        error_ppm=float(error_ppm),
        probability=float(probability),
    )
