"""Turns DBE limits and rules into the linear conditions that the kernel tests."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from mzkern.formula._nuclides import nuclide
from mzkern.formula._rules import Limits, Rules, elements_of_ratio
from mzkern.formula._valences import FrozenValences, twice_dbe_weights, valences_of

# Table 3 of Kind and Fiehn (2007): when all of these elements have more than that many atoms,
# each must stay under its limit.
_HETEROATOM_LIMITS = (
    (1, {"N": 10, "O": 20, "P": 4, "S": 3}),
    (3, {"N": 11, "O": 22, "P": 6}),
    (1, {"O": 14, "P": 3, "S": 3}),
    (1, {"P": 3, "S": 3, "N": 4}),
    (6, {"N": 19, "O": 14, "S": 8}),
)
_HIGHEST_VALENCES = (("S", 6), ("P", 5))

# Counts are under 2**20, so with limits clipped to these the kernel's sums fit 64 bits.
_FINEST_RATIO = 10**6
_LARGEST_RATIO = 2 * 10**6
_LARGEST_DBE = 10**9


class Condition(NamedTuple):
    """Holds if ``constant + sum(weight x count)`` is positive or, with ``parity``, odd."""

    weights: Sequence[int]
    constant: int
    parity: bool = False

    def from_minimum(self, least: Sequence[int]) -> "Condition":
        """Return the same condition for counts that are measured from ``least``."""
        shift = sum(weight * count for weight, count in zip(self.weights, least, strict=True))
        return self._replace(constant=self.constant + shift)

    def can_hold(self, most: Sequence[int]) -> bool:
        """Tell whether any counts from zero to ``most`` might meet it."""
        rise = sum(max(weight, 0) * count for weight, count in zip(self.weights, most, strict=True))
        return self.parity or self.constant + rise > 0


Exclusion: TypeAlias = list[Condition]
"""Rules out the formulas that meet all of its conditions."""


def exclusions_for(
    symbols: Sequence[str], charge: int, dbe: Limits, rules: Rules, valences: FrozenValences
) -> Iterator[Exclusion]:
    """Yield the exclusions, those that usually drop the most first."""
    yield from _dbe_range(twice_dbe_weights(symbols, valences), dbe)
    if rules.electrons is not None:
        yield _other_parity(symbols, charge, odd=rules.electrons == "odd")
    if rules.senior:
        yield from _senior(symbols, charge, valences)
    for name, limits in rules.ratios.items():
        yield from _ratio_range(symbols, name, limits)
    if rules.heteroatoms:
        yield from _heteroatoms(symbols)


def _atoms_of(symbol: str, symbols: Sequence[str]) -> list[int]:
    """Return weights that count an element with all its isotopes, or else one labelled isotope."""
    return [int(symbol in (each, nuclide(each).element)) for each in symbols]


def _dbe_range(weights: Sequence[int], dbe: Limits) -> Iterator[Exclusion]:
    least, most = (None if end is None else _clip(end, _LARGEST_DBE) for end in dbe)
    if least is not None:
        yield [Condition([-weight for weight in weights], math.ceil(2 * least) - 2)]
    if most is not None:
        yield [Condition(weights, 2 - math.floor(2 * most))]


def _other_parity(symbols: Sequence[str], charge: int, *, odd: bool) -> Exclusion:
    protons = [nuclide(symbol).atomic_number % 2 for symbol in symbols]
    return [Condition(protons, (charge + odd) % 2, parity=True)]


def _senior(symbols: Sequence[str], charge: int, valences: FrozenValences) -> Iterator[Exclusion]:
    own = () if isinstance(valences, str) else valences
    highest = valences_of(symbols, _HIGHEST_VALENCES + own)
    yield from _dbe_range([valence - 2 for valence in highest], (-abs(charge) / 2, None))
    if charge == 0:
        yield _other_parity(symbols, 0, odd=False)


def _ratio_range(symbols: Sequence[str], name: str, limits: Limits) -> Iterator[Exclusion]:
    from fractions import Fraction  # slow to import, for the few searches that need it

    above, below = (_atoms_of(symbol, symbols) for symbol in elements_of_ratio(name))
    for sign, limit in zip((-1, 1), limits, strict=True):
        if limit is None:
            continue
        # As a fraction, 0.2 is exactly a fifth, and C5H is inside the range.
        ratio = Fraction(_clip(limit, _LARGEST_RATIO)).limit_denominator(_FINEST_RATIO)
        weights = [
            sign * (ratio.denominator * top - ratio.numerator * bottom)
            for top, bottom in zip(above, below, strict=True)
        ]
        yield [Condition(weights, 0)]


def _heteroatoms(symbols: Sequence[str]) -> Iterator[Exclusion]:
    for threshold, limits in _HETEROATOM_LIMITS:
        all_many = [Condition(_atoms_of(element, symbols), -threshold) for element in limits]
        for element, limit in limits.items():
            yield [Condition(_atoms_of(element, symbols), 1 - limit), *all_many]


def _clip(value: float, size: int) -> float:
    return max(-size, min(value, size))
