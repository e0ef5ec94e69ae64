"""The compositions that the default method searches, and their enumeration."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.annotation import Bounds, Formulas
from mzkern.formula import SearchTooLargeError, find_formulas

# What passes through a gas chromatograph. One set of bounds wide enough for all of these would
# hold mostly compositions that no one has seen, and take ten times as long.
COMPOUND_CLASSES = (
    "C1-80 H0-160 N0-10 O0-20 S0-6 P0-3 Si0-12",  # without halogens
    "C1-50 H0-80 N0-7 O0-10 S0-3 P0-1 F0-7 Cl0-12 Br0-10",  # pesticides, drugs, flame retardants
    "C1-40 H0-60 N0-3 O0-8 S0-1 F0-36",  # perfluorinated compounds and derivatives
    "C1-40 H0-60 N0-4 O0-6 S0-1 F0-3 Cl0-2 I0-4",  # iodinated
    "C1-40 H0-80 N0-4 O0-8 F0-6 Cl0-5 Br0-4 Si0-4",  # silylated and halogenated
)

# About 1 GB. The public test data, at 4 ppm, has a fiftieth of this.
_MOST_FORMULAS = 30_000_000
# Searching this many ions at a time bounds the memory for columns that are needed only to score.
_IONS_AT_ONCE = 2048

Score = Callable[[Formulas, Integers], Doubles]


def enumerate_scored(
    mz: Doubles, widths: Doubles, classes: Sequence[Bounds], score: Score, **search: Any
) -> Formulas:
    """List each formula of any class once, with ``score(formulas, the ion of each)``."""
    elements = tuple(dict.fromkeys(symbol for bounds in classes for symbol in bounds))
    parts, rows = [Formulas.empty(elements)], 0
    for first in range(0, len(mz), _IONS_AT_ONCE):
        block = slice(first, first + _IONS_AT_ONCE)
        formulas = _union(mz[block], widths[block], classes, elements, search)
        if (rows := rows + len(formulas.score)) > _MOST_FORMULAS:
            raise SearchTooLargeError(
                f"the peaks have more than {_MOST_FORMULAS:,} formulas: use fewer elements, "
                "tighter bounds or a smaller ppm"
            )
        parts.append(formulas.with_score(score(formulas, formulas.ion + first)))
    return Formulas.join(parts)


def _union(
    mz: Doubles,
    widths: Doubles,
    classes: Sequence[Bounds],
    elements: tuple[str, ...],
    search: dict[str, Any],
) -> Formulas:
    ions, counts, errors = [], [], []
    for place, bounds in enumerate(classes):
        found = find_formulas(mz, bounds, ppm=0, da=widths, max_candidates=_MOST_FORMULAS, **search)
        own = np.zeros((len(elements), len(found)), np.uint8)
        own[[elements.index(symbol) for symbol in found.elements]] = found.counts.T
        new = np.ones(len(found), np.bool_)
        for earlier in classes[:place]:
            # Bounds hold for the molecule, so the hydrogen that the ion may add is not judged.
            others = [symbol for symbol in found.elements if symbol != "H"]
            beyond = (own[elements.index(each)] > earlier.get(each, (0, 0))[1] for each in others)
            new &= np.any(list(beyond), axis=0)
        rows = np.flatnonzero(new)
        ions.append(found.peak[rows])
        counts.append(own.take(rows, axis=1))
        errors.append(found.error_ppm[rows])
    ion = np.concatenate(ions)
    order = np.argsort(ion, kind="stable")
    return Formulas(
        elements,
        np.searchsorted(ion[order], np.arange(len(mz) + 1)),
        np.concatenate(counts, axis=1).take(order, axis=1).T,
        np.concatenate(errors)[order],
        np.zeros(len(ion)),
    )
