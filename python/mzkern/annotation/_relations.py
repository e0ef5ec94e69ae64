"""Isotopes, adducts and dimers: ions whose masses tie them to another ion of their compound.

Such an ion need not be an exact copy of its relative. A weak isotope is measured too low near
the detection limit, and a dimer grows with the square of the concentration. So where masses are
accurate, a relative with a roughly similar trace is moved into the group.
"""

import collections
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mzkern._segments import within
from mzkern._typing import Booleans, Doubles, Floats, Integers
from mzkern.annotation._differences import Tolerance
from mzkern.annotation._species import Adduct, IsotopeStep, adducts, isotope_steps
from mzkern.signals import Polarity

# The molecular ion is sought among a group's strongest ions, since the base peak may be a fragment.
_ANCHORS = 5
_WEAKEST_ANCHOR = 0.05

_Family = dict[int, Adduct]


class Shapes(Protocol):
    """What a workflow knows of its ions' traces."""

    @property
    def strength(self) -> Floats: ...

    def may_be_relatives(self, ion: int, other: int, /) -> bool:
        """Tell whether two traces are roughly alike."""


@dataclass(frozen=True, eq=False)
class Relations:
    """One value an ion."""

    groups: Integers
    annotations: list[str]
    is_isotope: Booleans


def relate(
    mz: Doubles,
    traces: Shapes,
    groups: Integers,
    *,
    tolerance: Tolerance,
    polarity: Polarity,
    regroup: bool,
) -> Relations:
    """Mark the relatives in each group. With ``regroup``, fetch them from other groups too."""
    ions = _Ions(mz, traces, groups.copy(), tolerance, regroup and tolerance.is_accurate)
    parents = ions.isotope_parents()
    is_isotope = np.isin(np.arange(len(mz)), list(parents))
    annotations = [""] * len(mz)
    for ion, adduct in ions.families(adducts(polarity), free=~is_isotope).items():
        annotations[ion] = adduct.name
    for ion in parents:
        lightest, steps = ion, []
        while lightest in parents:
            lightest, step = parents[lightest]
            steps.append(step)
        ions.groups[ion] = ions.groups[lightest]
        annotations[ion] = _isotope_name(steps, float(mz[lightest]), tolerance.is_accurate)
    return Relations(ions.groups, annotations, is_isotope)


class _Ions:
    def __init__(
        self, mz: Doubles, traces: Shapes, groups: Integers, tolerance: Tolerance, regroup: bool
    ) -> None:
        self.groups = groups
        self._mz = mz
        self._traces = traces
        self._tolerance = tolerance
        self._regroup = regroup
        self._by_mz = np.argsort(mz, kind="stable")
        self._sorted_mz = mz[self._by_mz]

    def _matches(self, wanted: Doubles) -> Iterator[tuple[int, int]]:
        """Yield each place in ``wanted`` with each ion that lies there."""
        reach = self._tolerance.at(wanted)
        places, found = within(self._sorted_mz, wanted - reach, wanted + reach)
        return zip(places.tolist(), self._by_mz[found].tolist(), strict=True)

    def _belongs(self, ion: int, relative: int, *, may_move: bool = True) -> bool:
        if self.groups[ion] == self.groups[relative]:
            return True
        return self._regroup and may_move and self._traces.may_be_relatives(ion, relative)

    def isotope_parents(self) -> dict[int, tuple[int, IsotopeStep]]:
        """For each ion that is an isotope: the next lighter one, and the step between them."""
        mz, strength = self._mz, self._traces.strength
        offers = [
            (abs(mz[ion] - mz[parent] - step.mass), ion, parent, step)
            for step in isotope_steps(accurate=self._tolerance.is_accurate)
            for parent, ion in self._matches(mz + step.mass)
            if step.allows(mz[parent], strength[ion] / strength[parent])
        ]
        parents: dict[int, tuple[int, IsotopeStep]] = {}
        for _, ion, parent, step in sorted(offers, key=lambda offer: offer[:3]):
            if ion not in parents and self._belongs(ion, parent):
                parents[ion] = (parent, step)
        return parents

    def families(self, known: tuple[Adduct, ...], free: Booleans) -> _Family:
        """For each group, find the molecule that explains the most ions, and name those ions."""
        strength = self._traces.strength
        strongest_first = np.argsort(-strength, kind="stable")
        named: _Family = {}
        for group in dict.fromkeys(self.groups[strongest_first].tolist()):
            members = strongest_first[((self.groups == group) & free)[strongest_first]]
            anchors = members[:_ANCHORS]
            anchors = anchors[strength[anchors] >= _WEAKEST_ANCHOR * strength[anchors[:1]]]
            family = max(self._readings(anchors, known, free), key=len, default={})
            free[members] = False  # a weaker group does not take ions from a stronger one
            if len(family) > 1:
                named |= family
                free[list(family)] = False
                self.groups[list(family)] = group
        return named

    def _readings(
        self, anchors: Integers, known: tuple[Adduct, ...], free: Booleans
    ) -> Iterator[_Family]:
        """Read each anchor as each common adduct, the likeliest first, and yield its relatives."""
        for adduct in (adduct for adduct in known if adduct.is_common):
            for anchor in anchors.tolist():
                molecule = self._mz[anchor] - adduct.shift
                family = {anchor: adduct}
                expected = np.array([other.molecules * molecule + other.shift for other in known])
                for place, ion in self._matches(expected):
                    other = known[place]
                    is_new = free[ion] and ion not in family and other not in family.values()
                    is_weaker = self._traces.strength[ion] < self._traces.strength[anchor]
                    is_likely = is_new and (other.is_distinctive or is_weaker)
                    if is_likely and self._belongs(ion, anchor, may_move=other.is_distinctive):
                        family[ion] = other
                yield family


def _isotope_name(steps: list[IsotopeStep], lightest: float, accurate: bool) -> str:
    offset = round(sum(step.mass for step in steps))
    if not accurate:
        return f"isotope M+{offset} of {lightest:.1f}"
    counts = collections.Counter(step.isotope for step in steps)
    atoms = " ".join(
        f"{name}{count if count > 1 else ''}" for name, count in sorted(counts.items())
    )
    return f"isotope M+{offset} ({atoms}) of {lightest:.4f}"
