"""A recipe: all that an analysis needs beside the data, so that it can run on the next sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mzkern._arguments import as_choice, as_floats, as_integer, as_number
from mzkern._typing import Doubles
from mzkern.annotation import as_probability
from mzkern.signals import SCALINGS
from mzkern.workflows.sims._classes import EVERYTHING, UNASSIGNED, ChemicalClass

METHODS = ("nmf", "pca")
ALL_SCALINGS = (*SCALINGS, "autoscale", "sqrt")
_PAPER_PPM, _PAPER_LOW_MASS_PPM = 2.0, 3.0
_MOST_DECOYS = 1000


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The classes, in the order in which they take their peaks, and the settings of the search.

    Attributes:
        charge: That of every ion, such as -1.
        classes: Each a ``ChemicalClass``, or text that ``ChemicalClass.parse`` reads.
        ppm: The tolerance. By default the paper's 2 ppm, with 3 ppm at low mass.
        low_mass_ppm: The tolerance below ``low_mass_limit``; by default ``ppm``, if that is given.
        da: An absolute tolerance. The wider of the two applies.
        threshold: Weaker peaks stay unassigned, though they still count as isotopologues.
        recalibrate: ``"series"`` for the data's own, or the true m/z of calibrants.
        window_ppm: How far off the scale may be before that; by default 20, or ten tolerances.
        isotopologues: Put each marked isotopologue into the class of its parent.
        decoys: Decoy masses for each peak, from which the decoy rates come.
        components: How many to resolve in each class's traces; ``"auto"`` estimates it.
        factorize: The classes to do that for, and "unassigned" or "all". By default every class.
        method: ``"nmf"`` or ``"pca"``.
        scaling: As for ``factorize``.
        min_probability: Keep only formulas this probable. A peak left with none is unassigned.
    """

    charge: int
    classes: Sequence[ChemicalClass | str] = ("organics",)
    ppm: float | None = None
    low_mass_ppm: float | None = None
    low_mass_limit: float = 95.0
    da: float = 0.0
    threshold: float = 0.0
    recalibrate: Literal["series"] | Sequence[float] | Doubles | None = None
    window_ppm: float | None = None
    isotopologues: bool = False
    decoys: int = 10
    components: int | Literal["auto"] | None = None
    factorize: Sequence[str] = ()
    method: Literal["nmf", "pca"] = "nmf"
    scaling: str = "poisson"
    min_probability: float = 0.0

    def __post_init__(self) -> None:
        if as_integer(self.charge, "charge") == 0:
            raise ValueError("charge must not be 0; give -1 or 1 for the polarity of the data")
        self._check_numbers()
        self._check_classes()
        as_choice(self.isotopologues, "isotopologues", (False, True))
        as_choice(self.method, "method", METHODS)
        as_choice(self.scaling, "scaling", ALL_SCALINGS)
        if isinstance(self.recalibrate, str):
            as_choice(self.recalibrate, "recalibrate", ("series",))
        elif self.recalibrate is not None:
            calibrants = as_floats(self.recalibrate, "recalibrate", ndim=1)
            object.__setattr__(self, "recalibrate", tuple(calibrants.tolist()))

    def _check_numbers(self) -> None:
        for name in ("low_mass_limit", "da", "threshold"):
            as_number(getattr(self, name), name, minimum=0)
        for name in ("ppm", "low_mass_ppm", "window_ppm"):
            if getattr(self, name) is not None:
                as_number(getattr(self, name), name, minimum=0)
        as_probability(self.min_probability, "min_probability")
        if as_integer(self.decoys, "decoys", minimum=0) > _MOST_DECOYS:
            raise ValueError(f"decoys must be at most {_MOST_DECOYS}, not {self.decoys}")
        if self.components not in (None, "auto"):
            as_integer(self.components, "components", minimum=1)

    def _check_classes(self) -> None:
        for name in ("classes", "factorize"):
            value = getattr(self, name)
            if isinstance(value, str) or not isinstance(value, Sequence):
                raise TypeError(f"{name} must be a list, not {value!r}")
        if not self.classes or not all(isinstance(x, ChemicalClass | str) for x in self.classes):
            raise ValueError(f"classes must list classes or their texts, not {self.classes!r}")
        object.__setattr__(self, "classes", self.chemical_classes)
        object.__setattr__(self, "factorize", tuple(self.factorize))
        names = self.class_names
        for place, name in enumerate(names):
            if name.casefold() in map(str.casefold, names[:place]):
                raise ValueError(f"class {name!r} is given twice")
        for name in self.factorize:
            as_choice(name, "factorize", (*names, UNASSIGNED, EVERYTHING))

    @property
    def chemical_classes(self) -> tuple[ChemicalClass, ...]:
        """The classes, none of them as text."""
        return tuple(ChemicalClass.parse(x) if isinstance(x, str) else x for x in self.classes)

    @property
    def class_names(self) -> tuple[str, ...]:
        """The name of each class."""
        return tuple(kind.name for kind in self.chemical_classes)

    def ppm_at(self, mz: Doubles) -> Doubles:
        """Return the relative tolerance at each m/z."""
        high, low = (_PAPER_PPM, _PAPER_LOW_MASS_PPM) if self.ppm is None else (self.ppm,) * 2
        low = low if self.low_mass_ppm is None else self.low_mass_ppm
        return np.where(mz < self.low_mass_limit, float(low), float(high))
