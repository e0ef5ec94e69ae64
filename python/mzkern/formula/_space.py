"""Turns the chemistry of a search into the kernel's integers."""

import functools
from dataclasses import dataclass

from mzkern._arguments import as_integer
from mzkern._core import formula as _native
from mzkern.formula._adduct import Adduct
from mzkern.formula._bounds import ElementBounds, Range, parse_elements
from mzkern.formula._exclusions import exclusions_for
from mzkern.formula._nuclides import ion_picodaltons, mz_divisor, picodaltons
from mzkern.formula._rules import Limits, Rules, as_limits
from mzkern.formula._valences import FrozenValences, Valences, freeze_valences

# No window reaches this far, so larger bounds need not be told apart.
_BEYOND_ANY_PEAK = 2 * _native.MAX_DALTONS * _native.DALTON
# Reading the settings takes longer than searching one mass, so recent ones are kept.
_SETTINGS_KEPT = 64


@dataclass(frozen=True)
class Basis:
    """How the kernel's counts, which start at zero, become molecules and ions."""

    searched: tuple[str, ...]
    least: tuple[int, ...]  # of each searched symbol, in the molecule
    charge: int
    adduct: Adduct | None
    valences: FrozenValences

    @property
    def molecules(self) -> int:
        """How many atoms of the ion one searched atom stands for."""
        return self.adduct.molecules if self.adduct else 1

    @functools.cached_property
    def smallest_ion(self) -> dict[str, int]:
        """The ion whose kernel counts are all zero: the searched symbols, then the adduct's."""
        ion = {
            symbol: count * self.molecules
            for symbol, count in zip(self.searched, self.least, strict=True)
        }
        if self.adduct:
            for sign, atoms in ((1, self.adduct.gained), (-1, self.adduct.lost)):
                for symbol, count in atoms.counts.items():
                    ion[symbol] = ion.get(symbol, 0) + sign * count
        return ion

    @functools.cached_property
    def mass_steps(self) -> list[int]:
        """What one more of each searched symbol adds to the ion, in picodaltons."""
        return [picodaltons(symbol) * self.molecules for symbol in self.searched]

    @functools.cached_property
    def mass_offset(self) -> int:
        """The mass of the smallest ion, in picodaltons."""
        return ion_picodaltons(self.smallest_ion, self.charge)


def make_space(
    elements: ElementBounds,
    charge: int,
    adduct: str | Adduct | None,
    dbe: Limits | None,
    rules: Rules | str | None,
    valences: Valences,
) -> tuple[_native.Space, Basis]:
    """Check the arguments that do not depend on the peaks."""
    if not isinstance(rules, Rules | str | None):
        raise TypeError(f"rules must be a Rules or the name of a preset, not {rules!r}")
    if not isinstance(adduct, Adduct | str | None):
        raise TypeError(f"adduct must be text such as '[M+H]+', not {adduct!r}")
    return _make_space(
        elements if isinstance(elements, str) else tuple(parse_elements(elements).items()),
        as_integer(charge, "charge"),
        adduct,
        (None, None) if dbe is None else as_limits(dbe, "dbe"),
        rules,
        freeze_valences(valences),
    )


@functools.lru_cache(maxsize=_SETTINGS_KEPT)
def _make_space(
    elements: str | tuple[tuple[str, Range], ...],
    charge: int,
    adduct: str | Adduct | None,
    dbe: Limits,
    rules: Rules | str | None,
    valences: FrozenValences,
) -> tuple[_native.Space, Basis]:
    bounds = parse_elements(elements) if isinstance(elements, str) else dict(elements)
    adduct = Adduct(adduct) if isinstance(adduct, str) else adduct
    rules = Rules.preset(rules) if isinstance(rules, str) else rules or Rules()
    if adduct:
        if charge not in (0, adduct.charge):
            raise ValueError(f"charge is {charge}, but adduct {adduct} has charge {adduct.charge}")
        charge = adduct.charge
        _make_room_for_loss(bounds, adduct)
    if abs(charge) > _native.MAX_CHARGE:
        raise ValueError(f"charge must be within ±{_native.MAX_CHARGE}, not {charge}")

    least = tuple(fewest for fewest, _ in bounds.values())
    basis = Basis(tuple(bounds), least, charge, adduct, valences)
    if abs(basis.mass_offset) > _native.MAX_DALTONS * _native.DALTON:
        raise ValueError(f"elements: the minimum counts weigh over {_native.MAX_DALTONS:,} Da")
    spans = [
        _BEYOND_ANY_PEAK // mass if most is None else min(most - fewest, _BEYOND_ANY_PEAK // mass)
        for (fewest, most), mass in zip(bounds.values(), basis.mass_steps, strict=True)
    ]

    exclusions = []
    for exclusion in exclusions_for(basis.searched, 0 if adduct else charge, dbe, rules, valences):
        conditions = [condition.from_minimum(least) for condition in exclusion]
        if all(condition.can_hold(spans) for condition in conditions):
            exclusions.append(conditions)

    # Both the molecule and the ion must have an atom.
    has_atoms = any(least) and any(basis.smallest_ion.values())
    space = _native.Space(
        list(zip(basis.mass_steps, spans, strict=True)),
        basis.mass_offset,
        mz_divisor(charge),
        max(0 if has_atoms else 1, 1 - basis.mass_offset),
        exclusions,
    )
    return space, basis


def _make_room_for_loss(bounds: dict[str, Range], adduct: Adduct) -> None:
    """Raise the minimum counts until the molecule has the atoms that the adduct takes away."""
    for symbol, lost in adduct.lost.counts.items():
        least, most = bounds.get(symbol, (0, 0))
        least = max(least, -(-lost // adduct.molecules))
        if most is not None and least > most:
            raise ValueError(f"adduct {adduct} takes away more {symbol} than elements allows")
        bounds[symbol] = (least, most)
