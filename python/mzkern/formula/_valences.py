"""Valences, and the rings and double bonds that follow from them."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

from mzkern._arguments import as_integer
from mzkern.formula._nuclides import nuclide

Valences: TypeAlias = Mapping[str, int] | Literal["edney"] | None
"""Valences that replace the usual ones, or ``"edney"`` for equation 1 of Edney et al. (2022)."""

# The same, in a form that can be hashed.
FrozenValences: TypeAlias = tuple[tuple[str, int], ...] | Literal["edney"]

_MOST_BONDS = 8
_NO_EFFECT = 2  # on the DBE; what every element that is not listed gets


def _table(groups: dict[int, str]) -> dict[str, int]:
    return {element: valence for valence, group in groups.items() for element in group.split()}


_USUAL = _table(
    {
        1: "H F Cl Br I At Li Na K Rb Cs Fr",
        3: "N P As Sb Bi B Al Ga In Tl",
        4: "C Si Ge Sn Pb",
    }
)
_EDNEY = _table({1: "H F Cl Br I", 3: "N P", 4: "C"})


def freeze_valences(valences: Valences) -> FrozenValences:
    """Check a ``valences`` argument."""
    if valences is None:
        return ()
    if isinstance(valences, str):
        if valences != "edney":
            raise ValueError(f"valences must be a mapping or 'edney', not {valences!r}")
        return valences
    if not isinstance(valences, Mapping):
        raise TypeError(f"valences must be a mapping such as {{'S': 6}}, not {valences!r}")
    frozen = []
    for symbol, valence in valences.items():
        try:
            name = nuclide(symbol).symbol
        except ValueError as error:
            raise ValueError(f"valences: {error}") from None
        bonds = as_integer(valence, f"valences[{symbol!r}]", minimum=0)
        if bonds > _MOST_BONDS:
            raise ValueError(f"valences[{symbol!r}] must be at most {_MOST_BONDS}, not {bonds}")
        frozen.append((name, bonds))
    return tuple(frozen)


def valences_of(symbols: Iterable[str], valences: FrozenValences = ()) -> list[int]:
    """Return each symbol's valence. An isotope has its element's, unless it is named itself."""
    table = _EDNEY if isinstance(valences, str) else _USUAL | dict(valences)
    return [table.get(symbol, table.get(nuclide(symbol).element, _NO_EFFECT)) for symbol in symbols]


def twice_dbe_weights(symbols: Iterable[str], valences: FrozenValences = ()) -> list[int]:
    """Return the weights in ``2 x DBE = 2 + sum(weight x count)``."""
    return [valence - 2 for valence in valences_of(symbols, valences)]
