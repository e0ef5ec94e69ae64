"""Chemical classes: what one search looks for, and the paper's classes by name."""

import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mzkern._typing import Booleans, Doubles
from mzkern.annotation import LOWEST_COVALENT_DBE, MAX_CANDIDATES, Matches
from mzkern.formula import (
    ElementBounds,
    Limits,
    Rules,
    Valences,
    as_limits,
    count_formulas,
    find_formulas,
    nuclide,
    parse_elements,
)
from mzkern.workflows.sims._library import Library, library_has_match, search_library

UNASSIGNED, EVERYTHING = "unassigned", "all"
_NUMBER = r"-?\d+(?:\.\d+)?"
_DBE_RANGE = re.compile(rf"\s*(?:({_NUMBER})?\s*(?::|\.\.)|({_NUMBER})\s*-)\s*({_NUMBER})?\s*")


@dataclass(frozen=True)
class ChemicalClass:
    """A name for the peaks that match some element bounds, or else a library.

    Attributes:
        elements: As for ``find_formulas``; the bounds are those of the ion.
        dbe: The least and most DBE. If the bounds demand carbon, the default least is -0.5, that
            of a saturated, protonated molecule. ``(None, None)`` is no limit.
        rules: As for ``find_formulas``.
        valences: As for ``find_formulas``.
    """

    name: str
    elements: ElementBounds | None = None
    _: KW_ONLY
    dbe: Limits | None = None
    rules: Rules | str | None = None
    valences: Valences = None
    library: Library | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ValueError(f"a class needs a name, not {self.name!r}")
        if self.name.casefold() in (UNASSIGNED, EVERYTHING):
            raise ValueError(f"class {self.name!r}: this name is taken; choose another")
        try:
            self._check()
        except (TypeError, ValueError) as error:
            raise type(error)(f"class {self.name!r}: {error}") from None

    def _check(self) -> None:
        if self.library is not None:
            if not isinstance(self.library, Library):
                raise TypeError(f"library must be a Library, not {self.library!r}")
            if any(x is not None for x in (self.elements, self.dbe, self.rules, self.valences)):
                raise ValueError("a library takes no elements, dbe, rules or valences")
            return
        if self.elements is None:
            raise ValueError("give elements or a library")
        bounds = parse_elements(self.elements)
        is_organic = any(least and nuclide(s).element == "C" for s, (least, _) in bounds.items())
        default = (LOWEST_COVALENT_DBE if is_organic else None, None)
        object.__setattr__(self, "dbe", default if self.dbe is None else as_limits(self.dbe, "dbe"))
        has_match(self, np.empty(0), 0.0, 0.0, 0)  # the kernel knows what else can be wrong

    @classmethod
    def preset(cls, name: str) -> "ChemicalClass":
        """Return one of the classes of Edney et al. (2022); ``PRESETS`` has their names."""
        if name in _PRESET_LIBRARIES:
            return cls(name, library=_PRESET_LIBRARIES[name]())
        if name not in _PRESET_BOUNDS:
            raise ValueError(f"no preset is called {name!r}; there are {', '.join(PRESETS)}")
        return cls.parse(f"{name}: {_PRESET_BOUNDS[name]}")

    @classmethod
    def parse(cls, text: str) -> "ChemicalClass":
        """Read ``"acids: C1-100 H1-200 O2-2 DBE 0:25"`` or the name of a preset."""
        name, colon, rest = (part.strip() for part in text.partition(":"))
        if not colon:
            if name not in PRESETS:
                presets = ", ".join(PRESETS)
                raise ValueError(f"class {text!r}: write 'NAME: ELEMENTS', or one of {presets}")
            return cls.preset(name)
        elements, *limits = re.split(r"(?i)\bdbe\s*=?", rest, maxsplit=1)
        return cls(name, elements.strip(" ;,"), dbe=parse_range(*limits) if limits else None)


def parse_range(text: str) -> tuple[float | None, float | None]:
    """Read "0:25", "0-25", "0:" or ":25"."""
    if (found := _DBE_RANGE.fullmatch(text)) is None:
        raise ValueError(f"cannot read the range {text.strip()!r}; write 0:25, 0: or :25")
    least, most = (None if end is None else float(end) for end in (found[1] or found[2], found[3]))
    if least is not None and most is not None and least > most:
        raise ValueError(f"the range {text.strip()!r} has its minimum above its maximum")
    return least, most


_PRESET_BOUNDS = {
    "aluminium": "Al1- O H",
    "sulfonates": "C1-100 H1-200 O3-3 S1-1 DBE 0:",
    "acids": "C1-100 H1-200 O2-2 DBE 0:",
    "carbon": "C1-200 H0-1",
    "hydrocarbons": "C1-100 H1-200",
    "organics": "C1-100 H0-200 N0-10 O0-20 S0-1 P0-2",
    "proteins": "C4-100 H8-200 N0-20 O0-20 S0-1 Na0-1",
    "phosphates": "H1-10 O0-10 S0-1 P0-5 Na0-5 Ca0-5 Cl0-5",
}
_PRESET_LIBRARIES: dict[str, Callable[[], Library]] = {
    "lipids": Library.lipids,
    "peptides": Library.peptides,
}
PRESETS = (*_PRESET_BOUNDS, *_PRESET_LIBRARIES)


def search_class(
    kind: ChemicalClass, mz: Doubles, ppm: ArrayLike, da: Doubles | float, charge: int
) -> tuple[Matches, list[str] | None]:
    """Return a class's matches, and for a library what each may be."""
    if kind.library is not None:
        return search_library(kind.library, mz, ppm, da, charge)
    found = find_formulas(
        mz, ppm=ppm, da=da, charge=charge, max_candidates=MAX_CANDIDATES, **_chemistry(kind)
    )
    return Matches.of(found), None


def has_match(kind: ChemicalClass, mz: Doubles, ppm: ArrayLike, da: float, charge: int) -> Booleans:
    """Tell which peaks a class would take."""
    if kind.library is not None:
        return library_has_match(kind.library, mz, ppm, da, charge)
    return count_formulas(mz, ppm=ppm, da=da, charge=charge, **_chemistry(kind)) > 0


def _chemistry(kind: ChemicalClass) -> dict[str, Any]:
    return {name: getattr(kind, name) for name in ("elements", "dbe", "rules", "valences")}
