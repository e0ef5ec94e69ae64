"""Adducts: how a neutral molecule becomes an ion."""

import re
from collections import Counter
from dataclasses import dataclass

from mzkern.formula._formula import Formula, parse_atoms

_ADDUCT = re.compile(
    r"\[(?P<molecules>[1-9]\d?)?M(?P<changes>(?:[+-][^+-]+)*)\]"
    r"(?:(?P<size>[1-9]\d*)?(?P<sign>[+-])|(?P<signs>\+\++|--+)|(?P<first>[+-])(?P<after>[1-9]\d*))"
)
_CHANGE = re.compile(r"([+-])(\d*)([^+-]+)")

# Names in common use. "FA" and "HAc" must not be read as element symbols.
_SOLVENTS = {
    "ACN": "C2H3N",
    "DMSO": "C2H6OS",
    "FA": "CH2O2",
    "HAc": "C2H4O2",
    "Hac": "C2H4O2",
    "IsoProp": "C3H8O",
    "MeOH": "CH4O",
    "OAc": "C2H3O2",
    "TFA": "C2HF3O2",
}


@dataclass(frozen=True, init=False, repr=False)
class Adduct:
    """An ion type such as ``"[M+H]+"``, ``"[2M+Na]+"``, ``"[M-H2O+H]+"`` or ``"[M-2H]2-"``."""

    name: str
    molecules: int
    gained: Formula
    lost: Formula
    charge: int

    def __init__(self, name: str) -> None:
        if not isinstance(name, str):
            raise TypeError(f"adduct must be text such as '[M+H]+', not {name!r}")
        # A dot for a radical says nothing that the atoms and the charge do not.
        found = _ADDUCT.fullmatch(re.sub(r"\s|[.•*](?=[+-]?\s*$)", "", name).replace("−", "-"))
        if found is None:
            raise ValueError(f"adduct: cannot read {name!r}; write [M+H]+, [2M+Na]+ or [M-2H]2-")
        change: Counter[str] = Counter()
        for sign, times, group in _CHANGE.findall(found["changes"]):
            atoms = parse_atoms(_SOLVENTS.get(group, group), f"adduct {name!r}")
            change.update({symbol: int(sign + (times or "1")) * n for symbol, n in atoms.items()})
        signs = found["sign"] or found["signs"] or found["first"]
        fields = {
            "name": name,
            "molecules": int(found["molecules"] or 1),
            "gained": Formula(+change),
            "lost": Formula(-change),
            "charge": int(f"{signs[0]}{found['size'] or found['after'] or len(signs)}"),
        }
        for field, value in fields.items():
            object.__setattr__(self, field, value)

    def ion_of(self, molecule: Formula | str) -> Formula:
        """Return the ion that a neutral molecule gives."""
        atoms = Formula(molecule) * self.molecules + self.gained - self.lost
        return Formula(atoms, self.charge)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"Adduct({self.name!r})"
