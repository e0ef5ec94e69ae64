"""Isotopes, charges, adducts and losses: ions whose masses tie them to another of their compound.

Such an ion need not be an exact copy of its relative. A weak isotope is measured too low near
the detection limit, and a dimer grows with the square of the concentration. So where masses are
accurate, a relative with a roughly similar trace can be moved into the group.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mzkern._core import ambient as _native
from mzkern._segments import places
from mzkern._typing import Booleans, Doubles, Floats, Integers
from mzkern.annotation._differences import Tolerance
from mzkern.annotation._species import Adduct, IsotopeStep, adducts as adducts_of, isotope_steps
from mzkern.signals import Polarity

# The molecular ion is sought among a group's strongest ions, since the base peak may be a fragment.
_ANCHORS = 5
_WEAKEST_ANCHOR = 0.05
_MOST_CHARGE = 6
_SLOTS_PER_ION = 32  # so that few absent masses pass the table
# An organic ion's first isotope is at least this share of the most that its mass allows.
_LEAST_CARBON = 0.2
_BITS_PER_STEP = 6  # of the code that counts an isotope's heavy atoms
_COMMON_PLUS_TWO = ("34S", "37Cl", "81Br")
_COMMON_RELATIVES = (
    *("[M+NH4]+", "[M+Na]+", "[M+K]+", "[M+H-H2O]+", "[2M+H]+"),
    *("[M+Cl]-", "[M+HCOO]-", "[M-H-H2O]-", "[2M-H]-"),
)


class Shapes(Protocol):
    """What a workflow knows of its ions' traces."""

    @property
    def strength(self) -> Floats: ...

    def may_be_relatives(self, ions: Integers, others: Integers, /) -> Booleans:
        """Tell for each pair whether its traces are roughly alike."""


@dataclass(frozen=True, eq=False)
class Relations:
    """One value an ion."""

    groups: Integers
    annotations: list[str]
    is_isotope: Booleans
    parent: Integers  # of an isotope, the lightest ion of its envelope; otherwise -1
    charge: Integers  # without its sign; 1 unless the isotopes show more


def relate(
    mz: Doubles,
    traces: Shapes | Floats,
    groups: Integers,
    *,
    tolerance: Tolerance,
    polarity: Polarity,
    regroup: bool = False,
    adducts: bool = True,
) -> Relations:
    """Mark the relatives in each group. An m/z may recur in several groups.

    ``traces`` may be just the intensities, unless ``regroup`` is to fetch relatives from other
    groups. Without ``adducts``, as for EI, only singly charged isotopes are marked.
    """
    strength = traces if isinstance(traces, np.ndarray) else traces.strength
    may_move = regroup and tolerance.is_accurate
    shapes = traces if may_move and not isinstance(traces, np.ndarray) else None
    ions = _Ions(mz, strength.astype(np.float64), groups, tolerance, shapes)
    steps = isotope_steps(accurate=tolerance.is_accurate)
    charge: Integers = np.ones(len(mz), np.intp)
    if adducts and tolerance.is_accurate:
        charge = _charges(ions, steps[0])
    lightest, codes = _envelopes(ions, steps, charge)
    is_isotope = codes > 0

    groups, names = groups.copy(), np.full(len(mz), "", dtype=object)
    sign = "+" if polarity == "positive" else "-"
    names[charge > 1] = [f"charge {number}{sign}" for number in charge[charge > 1].tolist()]
    if adducts:
        known = adducts_of(polarity)
        anchors, members, kinds = _families(ions, known, charge, ~is_isotope)
        groups[members] = groups[anchors]
        names[members] = np.array([adduct.name for adduct in known], dtype=object)[kinds]
    names[is_isotope] = _isotope_names(
        codes[is_isotope], mz[lightest[is_isotope]], steps, tolerance.is_accurate
    )
    parent = np.where(is_isotope, lightest, -1)
    return Relations(groups[lightest], names.tolist(), is_isotope, parent, charge[lightest])


def isotope_candidates(mz: Doubles, tolerance: Tolerance) -> tuple[Integers, Integers, Doubles]:
    """List the singly charged ions that lie one heavy atom apart, whatever their heights.

    Return the lighter and the heavier ion of each pair, and the most that their ratio can be.
    """
    ions = _Ions(mz, np.ones(len(mz)), np.zeros(len(mz), np.intp), tolerance, None)
    found = []
    for step in isotope_steps(accurate=tolerance.is_accurate):
        light, heavy = ions.above(ions.order, step.mass)
        found.append((light, heavy, step.most_ratio(mz[light])))
    light, heavy, most = map(np.concatenate, zip(*found, strict=True))
    return light, heavy, most


def relative_candidates(
    mz: Doubles, tolerance: Tolerance, polarity: Polarity, *, adducts: bool
) -> tuple[Integers, Integers]:
    """List the lighter and the heavier ion of the pairs that common isotopes or adducts explain."""
    ions = _Ions(mz, np.ones(len(mz)), np.zeros(len(mz), np.intp), tolerance, None)
    carbon, *others = isotope_steps(accurate=tolerance.is_accurate)
    shifts: list[float | Doubles] = [carbon.mass]
    shifts += [step.mass for step in others if step.isotope in _COMMON_PLUS_TWO]
    if adducts and tolerance.is_accurate:
        shifts += [carbon.mass / charge for charge in (2, 3, 4)]
        main, *known = adducts_of(polarity)
        molecules = main.molecule_at(ions.mz[ions.order])
        for adduct in (adduct for adduct in known if adduct.name in _COMMON_RELATIVES):
            difference = adduct.shift - main.shift
            shifts.append(abs(difference) + (adduct.molecules - 1) * molecules)
    light, heavy = map(
        np.concatenate, zip(*(ions.above(ions.order, s) for s in shifts), strict=True)
    )
    pairs = np.unique(light * len(mz) + heavy)
    return pairs // max(len(mz), 1), pairs % max(len(mz), 1)


class _Ions:
    """Finds ions by m/z: within a group, or with ``shapes`` in all groups."""

    def __init__(
        self,
        mz: Doubles,
        strength: Doubles,
        groups: Integers,
        tolerance: Tolerance,
        shapes: Shapes | None,
    ) -> None:
        self.mz, self.strength = mz.astype(np.float64), strength
        self.groups = np.unique(groups, return_inverse=True)[1]
        self._tolerance, self._shapes = tolerance, shapes
        # Groups lie along one axis, so far apart that no relative of one reaches the next.
        span = 0.0 if shapes is not None else 2 * _MOST_CHARGE * mz.max(initial=0) + 1000
        self._origins = span * self.groups
        self.order = np.argsort(self._origins + mz, kind="stable")
        self._keys = (self._origins + mz)[self.order]
        # Most masses that are sought are not there, which a hashed table of bins tells at once.
        self._bin = 1.01 * float(tolerance.at(float(mz.max(initial=0)) + 1)) or 1.0
        self._is_near = np.zeros(1 << (_SLOTS_PER_ION * len(mz)).bit_length(), bool)
        for side in (-1, 0, 1):
            self._is_near[self._slots(self._keys + side * self._bin)] = True

    def _slots(self, keys: Doubles) -> Integers:
        return (keys / self._bin).astype(np.int64) & (len(self._is_near) - 1)

    def at(self, near: Integers, wanted: Doubles) -> tuple[Integers, Integers]:
        """List each place in ``wanted`` with each ion there that its ion of ``near`` can see."""
        keys = self._origins[near] + wanted
        likely = np.flatnonzero(self._is_near[self._slots(keys)])
        reach = self._tolerance.at(wanted[likely])
        which, found = _native.find_within(self._keys, keys[likely], reach)
        return likely[which], self.order[found]

    def above(self, ions: Integers, shift: float | Doubles) -> tuple[Integers, Integers]:
        """List the pairs of one of ``ions`` and an ion that is heavier by ``shift``."""
        which, heavy = self.at(ions, self.mz[ions] + shift)
        is_heavier = self.mz[heavy] > self.mz[ions[which]]
        return ions[which][is_heavier], heavy[is_heavier]

    def ratios(self, ions: Integers, others: Integers) -> Doubles:
        return self.strength[ions] / np.maximum(self.strength[others], np.finfo(float).tiny)

    def belong(self, ions: Integers, relatives: Integers) -> Booleans:
        together: Booleans = self.groups[ions] == self.groups[relatives]
        if self._shapes is not None:
            apart = ~together
            together[apart] = self._shapes.may_be_relatives(ions[apart], relatives[apart])
        return together


def _charges(ions: _Ions, carbon: IsotopeStep) -> Integers:
    """Read charges from the spacing of 13C peaks. Above 2 it takes three peaks in a row."""
    charge = np.ones(len(ions.mz), np.intp)
    for number in range(2, _MOST_CHARGE + 1):
        light, heavy = ions.above(ions.order, carbon.mass / number)
        share = ions.ratios(heavy, light) / carbon.most_ratio(number * ions.mz[light])
        light, heavy, share = _where(share <= 1, light, heavy, share)
        light, heavy, share = _where(ions.belong(heavy, light), light, heavy, share)
        is_sure = (share >= _LEAST_CARBON) & (np.isin(heavy, light) | (number == 2))
        while is_sure.any():  # along the envelope
            charge[light[is_sure]] = charge[heavy[is_sure]] = number
            is_sure = (charge[light] == number) & (charge[heavy] != number)
    return charge


def _envelopes(
    ions: _Ions, steps: tuple[IsotopeStep, ...], charge: Integers
) -> tuple[Integers, Integers]:
    """Return the lightest ion of each ion's envelope, and a code of the steps from there."""
    offers = []
    for place, step in enumerate(steps):
        light, heavy = ions.above(ions.order, step.mass / charge[ions.order])
        fits = step.allows(charge[light] * ions.mz[light], ions.ratios(heavy, light))
        light, heavy = _where(fits & (charge[heavy] <= charge[light]), light, heavy)
        error = np.abs(ions.mz[heavy] - ions.mz[light] - step.mass / charge[light])
        offers.append((light, heavy, error, np.full(len(light), 1 << (_BITS_PER_STEP * place))))
    light, heavy, error, code = map(np.concatenate, zip(*offers, strict=True))
    light, heavy, error, code = _where(ions.belong(heavy, light), light, heavy, error, code)
    light, heavy, code = _where(places(heavy, -error) == 0, light, heavy, code)

    lightest, codes = np.arange(len(charge)), np.zeros(len(charge), np.int64)
    lightest[heavy], codes[heavy] = light, code
    while (lightest[lightest] != lightest).any():
        lightest, codes = lightest[lightest], codes + codes[lightest]
    return lightest, codes


def _families(
    ions: _Ions, known: tuple[Adduct, ...], charge: Integers, free: Booleans
) -> tuple[Integers, Integers, Integers]:
    """For each group, find the molecule that explains the most ions.

    Return for each such ion the anchor from which the molecule was read, itself, and its adduct.
    """
    groups, strength = ions.groups, ions.strength
    tops = np.zeros(groups.max(initial=0) + 1)
    np.maximum.at(tops, groups[free], strength[free])
    standing = np.argsort(np.argsort(-tops, kind="stable"))
    strong = np.flatnonzero(free & (strength >= _WEAKEST_ANCHOR * tops[groups]))
    strong = strong[np.lexsort((-strength[strong], groups[strong]))]
    strong = strong[places(groups[strong], strength[strong]) < _ANCHORS]

    # A reading takes an anchor for a common adduct; the likelier readings come first.
    common = [place for place, adduct in enumerate(known) if adduct.is_common]
    per_kind = [strong[charge[strong] == known[place].charge] for place in common]
    anchor, own = np.concatenate(per_kind), np.repeat(common, [len(each) for each in per_kind])
    molecule = np.concatenate(
        [known[k].molecule_at(ions.mz[each]) for k, each in zip(common, per_kind, strict=True)]
    )
    found = []
    for place, adduct in enumerate(known):
        if adduct.charge > charge.max(initial=1):
            continue
        reading, ion = ions.at(anchor, adduct.mz_of(molecule))
        base = anchor[reading]
        fits = free[ion] & (charge[ion] == adduct.charge) & (own[reading] != place) & (ion != base)
        fits &= standing[groups[ion]] >= standing[groups[base]]  # nothing from a stronger group
        if not adduct.is_distinctive:
            fits &= (groups[ion] == groups[base]) & (strength[ion] < strength[base])
        found.append((reading[fits], ion[fits], np.full(np.count_nonzero(fits), place)))
    reading, ion, kind = map(np.concatenate, zip(*found, strict=True))
    reading, ion, kind = _where(ions.belong(ion, anchor[reading]), reading, ion, kind)
    reading, ion, kind = _where(_firsts(reading * len(known) + kind), reading, ion, kind)
    reading, ion, kind = _where(_firsts(reading * len(free) + ion), reading, ion, kind)

    sizes = np.bincount(reading, minlength=len(anchor))
    wins = (sizes > 0) & (places(groups[anchor], sizes) == 0)
    reading, ion, kind = _where(wins[reading], reading, ion, kind)
    wins &= ~np.isin(anchor, ion)  # a stronger group has taken the anchor itself
    reading, ion, kind = _where(wins[reading], reading, ion, kind)
    is_first_claim = places(ion, -standing[groups[anchor[reading]]]) == 0
    reading, ion, kind = _where(is_first_claim, reading, ion, kind)
    read = np.unique(reading)
    return anchor[np.r_[read, reading]], np.r_[anchor[read], ion], np.r_[own[read], kind]


def _where(picks: Booleans | Integers, *columns: Any) -> list[Any]:
    return [column[picks] for column in columns]


def _firsts(keys: Integers) -> Integers:
    return np.sort(np.unique(keys, return_index=True)[1])


def _isotope_names(
    codes: Integers, lightest: Doubles, steps: tuple[IsotopeStep, ...], accurate: bool
) -> list[str]:
    def opening(code: int) -> str:
        counts = {
            step: count
            for place, step in enumerate(steps)
            if (count := (code >> (_BITS_PER_STEP * place)) % (1 << _BITS_PER_STEP))
        }
        offset = round(sum(step.mass * count for step, count in counts.items()))
        atoms = sorted(f"{step.isotope}{n if n > 1 else ''}" for step, n in counts.items())
        return f"isotope M+{offset} ({' '.join(atoms)})" if accurate else f"isotope M+{offset}"

    openings = {code: opening(code) for code in np.unique(codes).tolist()}
    form = "%s of %.4f" if accurate else "%s of %.1f"
    rows = zip(codes.tolist(), lightest.tolist(), strict=True)
    return [form % (openings[code], mz) for code, mz in rows]
