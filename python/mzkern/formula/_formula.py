"""One molecule or ion."""

import numbers
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from mzkern._arguments import as_integer
from mzkern.formula._hill import in_hill_order
from mzkern.formula._nuclides import SYMBOL, ion_picodaltons, mz_divisor, nuclide
from mzkern.formula._pattern import IsotopePattern, pattern_of
from mzkern.formula._valences import Valences, freeze_valences, twice_dbe_weights

_PART = re.compile(rf"\s*(?:(?P<open>\()|(?:(?P<symbol>{SYMBOL})|\))(?P<count>\d*))\s*")
# Digits before a sign are a count, as in N2+, unless brackets close the formula: [N2]2+.
_BRACKETED_ION = re.compile(r"\[(?P<atoms>\D.*)\](?P<size>\d*)(?P<signs>[+-])[.•]?")
_PLAIN_ION = re.compile(r"(?P<atoms>[^+-]*)(?P<signs>\++|-+)(?P<size>\d*)[.•]?")


@dataclass(frozen=True, init=False, repr=False)
class Formula:
    """The atoms of a molecule or ion, and its charge. A charge adds no proton.

    ``formula`` is text such as ``"C6H12O6Na"``, ``"(CH3)3Si+"`` or ``"[13C]HO2"``, or a mapping
    from symbols to counts. A bare symbol stands for the element's most abundant isotope.
    """

    _atoms: tuple[tuple[str, int], ...]
    charge: int

    def __init__(self, formula: "str | Mapping[str, int] | Formula", charge: int = 0) -> None:
        charge = as_integer(charge, "charge")
        counts: Mapping[str, int]
        if isinstance(formula, str):
            text, own_charge = _split_charge(formula.strip())
            if not text:
                raise ValueError(f"formula {formula!r} has no atoms")
            counts = parse_atoms(text, f"formula {formula!r}")
        elif isinstance(formula, Formula):
            counts, own_charge = formula.counts, formula.charge
        elif isinstance(formula, Mapping):
            counts, own_charge = _checked_counts(formula), 0
        else:
            raise TypeError(f"formula must be text or a mapping, not {formula!r}")
        if charge and own_charge and charge != own_charge:
            raise ValueError(f"charge is {charge}, but {formula!r} has charge {own_charge}")
        object.__setattr__(self, "_atoms", in_hill_order(counts))
        object.__setattr__(self, "charge", charge or own_charge)

    @property
    def counts(self) -> dict[str, int]:
        """The count of each symbol that is present, in Hill order."""
        return dict(self._atoms)

    @property
    def mass(self) -> float:
        """The monoisotopic mass of the atoms in Da, whatever the charge."""
        return ion_picodaltons(self.counts, 0) / mz_divisor(0)

    @property
    def mz(self) -> float:
        """``(mass - charge x electron) / |charge|``, or the mass if there is no charge."""
        return ion_picodaltons(self.counts, self.charge) / mz_divisor(self.charge)

    @property
    def dbe(self) -> float:
        """Rings plus double bonds: ``1 + sum(count x (valence - 2)) / 2``."""
        return self.dbe_with(None)

    def dbe_with(self, valences: Valences) -> float:
        """Return the DBE with other valences, such as ``{"S": 6}`` or ``"edney"``."""
        counts = self.counts
        weights = twice_dbe_weights(counts, freeze_valences(valences))
        return 1 + sum(w * count for w, count in zip(weights, counts.values(), strict=True)) / 2

    def isotope_pattern(
        self, *, threshold: float = 1e-4, resolution: float | None = None
    ) -> IsotopePattern:
        """Return the isotopologues with at least ``threshold`` of the tallest one's abundance.

        The default is the fine structure. With a ``resolution``, peaks nearer to each other than
        ``mz / resolution`` are joined. Labelled atoms such as ``[13C]`` are taken as pure.
        """
        return pattern_of(self.counts, self.charge, threshold, resolution)

    def __add__(self, other: "Formula | str") -> "Formula":
        """Add atoms and charges."""
        if not isinstance(other, Formula | str):
            return NotImplemented
        added = Formula(other)
        return Formula(Counter(self.counts) + Counter(added.counts), self.charge + added.charge)

    def __sub__(self, other: "Formula | str") -> "Formula":
        """Subtract atoms and charges. Taking away atoms that are not there is a ValueError."""
        if not isinstance(other, Formula | str):
            return NotImplemented
        lost = Formula(other)
        if lacking := Counter(lost.counts) - Counter(self.counts):
            raise ValueError(f"cannot take {lost} from {self}: it lacks {Formula(lacking)}")
        return Formula(Counter(self.counts) - Counter(lost.counts), self.charge - lost.charge)

    def __mul__(self, times: int) -> "Formula":
        if not isinstance(times, numbers.Integral):
            return NotImplemented
        times = as_integer(times, "the multiplier", minimum=0)
        return Formula({symbol: times * n for symbol, n in self._atoms}, times * self.charge)

    __rmul__ = __mul__

    def __str__(self) -> str:
        """Hill order, without the charge."""
        return "".join(f"{symbol}{count if count > 1 else ''}" for symbol, count in self._atoms)

    def __repr__(self) -> str:
        return f"Formula({str(self)!r}{f', charge={self.charge}' if self.charge else ''})"


def parse_atoms(text: str, context: str) -> Counter[str]:
    """Count the atoms of a formula without a charge. Errors start with ``context``."""
    groups: list[Counter[str]] = [Counter()]
    position = 0
    while position < len(text):
        part = _PART.match(text, position)
        if part is None or (not part["open"] and not part["symbol"] and len(groups) == 1):
            raise ValueError(f"{context}: cannot read {text[position:]!r}")
        position = part.end()
        if part["open"]:
            groups.append(Counter())
            continue
        try:
            atoms = {nuclide(part["symbol"]).symbol: 1} if part["symbol"] else groups.pop()
        except ValueError as error:
            raise ValueError(f"{context}: {error}") from None
        for symbol, count in atoms.items():
            groups[-1][symbol] += count * int(part["count"] or 1)
    if len(groups) > 1:
        raise ValueError(f"{context}: a '(' is never closed")
    return groups[0]


def _split_charge(text: str) -> tuple[str, int]:
    ion = _BRACKETED_ION.fullmatch(text) or _PLAIN_ION.fullmatch(text)
    if ion is None or (ion["size"] and len(ion["signs"]) > 1):
        return text, 0
    size = int(ion["size"] or len(ion["signs"]))
    return ion["atoms"], size if ion["signs"][0] == "+" else -size


def _checked_counts(counts: Mapping[str, int]) -> Counter[str]:
    checked: Counter[str] = Counter()
    for symbol, count in counts.items():
        checked[nuclide(symbol).symbol] += as_integer(count, f"formula[{symbol!r}]", minimum=0)
    return checked
