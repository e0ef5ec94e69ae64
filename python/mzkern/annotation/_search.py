"""The search behind a ranking: several ion types at once, and a precursor with its fragments."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_integer
from mzkern._typing import Doubles
from mzkern.annotation._matches import IonType, Matches, charge_of
from mzkern.formula import (
    Adduct,
    ElementBounds,
    SearchTooLargeError,
    count_formulas,
    find_formulas,
    iter_formulas,
    parse_elements,
)

# Ranking needs about 200 bytes a candidate.
MAX_CANDIDATES = 10_000_000
# Candidates that are sifted as they come cost only time, a second for every few million.
_SIFTED_FOR_EACH_HELD = 20
_BATCH = 500_000
_LOWEST_FRAGMENT_DBE = -2.5  # that of SF6- and PF6-, or of a protonated molecule with two waters


@dataclass(frozen=True, eq=False)
class Search:
    """Element bounds, ion types, and the further arguments of ``find_formulas``."""

    elements: ElementBounds
    ion_types: tuple[IonType, ...]
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        elements: ElementBounds,
        *,
        adduct: str | Adduct | Sequence[str | Adduct] | None = None,
        charge: int | Sequence[int] = 0,
        **options: Any,
    ) -> "Search":
        """Check the adducts or charges, of which there may be one or a list."""
        charges = [as_integer(each, "charge") for each in _as_list(charge, "charge")]
        adducts = [] if adduct is None else _as_list(adduct, "adduct")
        parsed = [each if isinstance(each, Adduct) else Adduct(each) for each in adducts]
        for each in parsed:
            if charges != [0] and each.charge not in charges:
                asked = ", ".join(map(str, charges))
                raise ValueError(f"charge is {asked}, but adduct {each} has charge {each.charge}")
        # [M+H-H2O]+ and [M-H2O+H]+ are one ion type.
        distinct = {(a.molecules, a.gained, a.lost, a.charge): a for a in reversed(parsed)}
        ion_types = [a for a in parsed if a in distinct.values()] or charges
        if len({np.sign(charge_of(each)) for each in ion_types}) > 1:
            raise ValueError("the ions of one spectrum must all be positive, or all negative")
        return cls(elements, tuple(dict.fromkeys(ion_types)), options)

    def _arguments(self) -> Iterator[dict[str, Any]]:
        for each in self.ion_types:
            ion = {"adduct" if isinstance(each, Adduct) else "charge": each}
            yield {"elements": self.elements, **ion, **self.options}

    def count(self, mz: Doubles, ppm: ArrayLike, da: ArrayLike) -> Any:
        """Return the number of matches of each peak."""
        return sum(count_formulas(mz, ppm=ppm, da=da, **each) for each in self._arguments())

    def find(
        self, mz: Doubles, ppm: ArrayLike, da: ArrayLike = 0.0, limit: int | None = MAX_CANDIDATES
    ) -> Matches:
        """Return all matches, of all ion types."""
        parts: list[Matches] = []
        for each in self._arguments():
            left = None if limit is None else max(limit - sum(map(len, parts)), 1)
            parts.append(Matches.of(find_formulas(mz, ppm=ppm, da=da, max_candidates=left, **each)))
        return Matches.merge(parts)[0]

    def whole(self) -> "Search":
        """Return the search for all of each peak's matches, however few are to be ranked."""
        return dataclasses.replace(self, options=self.options | {"best": None})

    def around(self, mz: Doubles, da: Doubles) -> Matches:
        """Return all matches within a distance."""
        return self.whole().find(mz, 0.0, da)

    def sift(
        self,
        mz: Doubles,
        ppm: ArrayLike,
        da: ArrayLike,
        limit: int | None,
        keep: Callable[[Matches], Matches],
        total: int,
    ) -> Matches:
        """Search a batch at a time, and hold only what ``keep`` returns of each."""
        if limit is not None and total > _SIFTED_FOR_EACH_HELD * limit:
            raise SearchTooLargeError(
                f"the search gives {total:,} formulas, too many to rank even in batches: use fewer "
                "elements, tighter bounds or a smaller tolerance (max_candidates sets this limit)"
            )
        parts = [
            keep(Matches.of(batch))
            for each in self._arguments()
            for batch in iter_formulas(
                mz, ppm=ppm, da=da, batch_size=_BATCH, max_candidates=limit, **each
            )
        ]
        return Matches.merge(parts)[0]

    def of_fragments(self) -> "Search":
        """Return the search for any part of these ions. Minima and filters judge only the whole."""
        own = {symbol: most for symbol, (_, most) in parse_elements(self.elements).items()}
        most = dict(own)
        for adduct in (each for each in self.ion_types if isinstance(each, Adduct)):
            for symbol in dict.fromkeys([*own, *adduct.gained.counts]):
                if (atoms := own.get(symbol, 0)) is not None:
                    atoms = atoms * adduct.molecules + adduct.gained.counts.get(symbol, 0)
                    most[symbol] = max(most.get(symbol) or 0, atoms)
        highest = max(map(charge_of, self.ion_types), key=abs)
        charges = tuple(int(np.sign(highest)) * z for z in range(1, abs(highest) + 1)) or (0,)
        options = {k: v for k, v in self.options.items() if k not in ("dbe", "rules")}
        return Search(most, charges, options | {"dbe": (_LOWEST_FRAGMENT_DBE, None)})


def _as_list(value: Any, name: str) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | np.ndarray | range) else [value]
    if not values:
        raise ValueError(f"{name} must not be an empty list")
    return values
