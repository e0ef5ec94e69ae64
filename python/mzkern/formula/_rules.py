"""Chemical rules that a search can apply."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from mzkern._arguments import as_choice
from mzkern.formula._nuclides import nuclide

Limits: TypeAlias = Sequence[float | None]
"""The least and the most; both are allowed values, and None is no limit."""

# Table 2 of Kind and Fiehn (2007): the ranges that hold 99.7% and 99.99% of known formulas.
_GOLDEN_RATIOS: dict[str, dict[str, Limits]] = {
    "golden": {
        "H/C": (0.2, 3.1),
        "N/C": (0, 1.3),
        "O/C": (0, 1.2),
        "P/C": (0, 0.3),
        "S/C": (0, 0.8),
        "F/C": (0, 1.5),
        "Cl/C": (0, 0.8),
        "Br/C": (0, 0.8),
        "Si/C": (0, 0.5),
    },
    "golden-extended": {
        "H/C": (0.1, 6),
        "N/C": (0, 4),
        "O/C": (0, 3),
        "P/C": (0, 2),
        "S/C": (0, 3),
        "F/C": (0, 6),
        "Cl/C": (0, 2),
        "Br/C": (0, 2),
        "Si/C": (0, 1),
    },
}


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Filters that run inside the search. With an adduct they judge the neutral molecule.

    Attributes:
        electrons: Keep only formulas with an ``"even"`` or an ``"odd"`` number of electrons.
        ratios: Limits such as ``{"H/C": (0.2, 3.1), "O/P": (3, None)}``. An element's isotopes
            count together. ``H/C <= 3.1`` is tested as ``H <= 3.1 x C``, so carbon may be 0.
        senior: Keep only formulas whose atoms can be bonded into one piece, with S up to six bonds
            and P up to five (golden rule 2). A neutral molecule must also have no unpaired
            electron; an ion may be a radical, and gains one bond for each charge.
        heteroatoms: Drop improbable combinations of many N, O, P and S (golden rule 6).
    """

    electrons: Literal["even", "odd"] | None = None
    ratios: Mapping[str, Limits] = field(default_factory=dict)
    senior: bool = False
    heteroatoms: bool = False

    def __post_init__(self) -> None:
        as_choice(self.electrons, "electrons", (None, "even", "odd"))
        if not isinstance(self.ratios, Mapping):
            raise TypeError(f"ratios must be a mapping like {{'H/C': (0, 3)}}, not {self.ratios!r}")
        ratios = {}
        for name, limits in self.ratios.items():
            elements_of_ratio(name)
            ratios[name] = as_limits(limits, f"ratios[{name!r}]")
        object.__setattr__(self, "ratios", ratios)

    @classmethod
    def preset(cls, name: str) -> "Rules":
        """Return Kind and Fiehn's rules 2, 4, 5 and 6: ``"golden"`` or ``"golden-extended"``."""
        ratios = _GOLDEN_RATIOS[as_choice(name, "rules", _GOLDEN_RATIOS)]
        return cls(ratios=ratios, senior=True, heteroatoms=True)

    def __hash__(self) -> int:
        return hash((self.electrons, frozenset(self.ratios.items()), self.senior, self.heteroatoms))


def elements_of_ratio(name: str) -> tuple[str, str]:
    """Split ``"H/C"`` into its two elements."""
    parts = name.split("/") if isinstance(name, str) else []
    if len(parts) != 2:
        raise ValueError(f"ratios: cannot read {name!r}; write a ratio as 'H/C'")
    try:
        return nuclide(parts[0].strip()).symbol, nuclide(parts[1].strip()).symbol
    except ValueError as error:
        raise ValueError(f"ratios: {name!r}: {error}") from None


def as_limits(limits: object, name: str) -> tuple[float | None, float | None]:
    """Check a pair of limits, and give None for an end that is open."""
    if not isinstance(limits, tuple | list | np.ndarray) or len(limits) != 2:
        raise TypeError(f"{name} must be (minimum, maximum), with None for no limit: {limits!r}")
    if not all(end is None or isinstance(end, numbers.Real) for end in limits):
        raise TypeError(f"{name} must hold numbers or None, not {limits!r}")
    least = -math.inf if limits[0] is None else float(limits[0])
    most = math.inf if limits[1] is None else float(limits[1])
    if not least <= most or least == math.inf or most == -math.inf:
        raise ValueError(f"{name} must have its minimum at or under its maximum, not {limits!r}")
    return None if least == -math.inf else least, None if most == math.inf else most
