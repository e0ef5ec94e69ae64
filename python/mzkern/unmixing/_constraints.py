"""What MCR-ALS may demand of the profiles besides non-negativity."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mzkern._arguments import as_number
from mzkern._core import unmixing as _native
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.unmixing._block import Rule
from mzkern.unmixing._factors import Fixed, as_component, as_fixed
from mzkern.unmixing._residual import total_product

# Fixed values may miss the closure by this share: they are often rounded, or single precision.
CLOSURE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class ProfileConstraints:
    """Checked constraints. ``fixed`` is components x scans, with NaN where an entry is free."""

    rule: Rule
    fixed: Doubles | None
    is_unimodal: Booleans
    run_lengths: Integers

    @classmethod
    def parse(
        cls,
        count: int,
        run_lengths: Sequence[int],
        unimodal: bool | Iterable[int],
        closure: float | None,
        fixed_profiles: Fixed | None,
    ) -> "ProfileConstraints":
        """Check the arguments of ``mcr_als``, also against each other."""
        lengths = np.array(run_lengths, np.int64)
        scans = int(lengths.sum())
        fixed = as_fixed(fixed_profiles, "fixed_profiles", count, scans, components_last=True)
        rule, is_unimodal = Rule(closure=_as_total(closure)), _as_flags(unimodal, count)
        if fixed is not None:
            is_unimodal &= np.isnan(fixed).any(axis=1)  # a known profile is taken as it is
            _check_fixed_can_be_unimodal(fixed[is_unimodal], lengths)
            _check_fixed_can_close(fixed, rule.closure)
        return cls(rule, fixed, is_unimodal, lengths)

    @property
    def couples_scans(self) -> bool:
        return bool(self.is_unimodal.any())

    def solve(
        self,
        gram: Doubles,
        cross: Doubles,
        previous: Doubles | None,
        weights: Doubles | None,
        threads: int,
    ) -> Doubles:
        """Fit all scans' profiles. ``previous``, if given, meets the constraints."""
        profiles = self.rule.solve(gram, cross, previous, self.fixed, threads=threads)
        if not self.couples_scans:
            return profiles

        def improve(start: Doubles) -> Doubles:
            shape = (self.is_unimodal, self.run_lengths, self.rule.closure)
            return _native.fit_unimodal(gram, cross, start, weights, self.fixed, *shape)

        def loss(candidate: Doubles) -> float:
            weighted = candidate if weights is None else candidate * weights
            return total_product(weighted, gram @ candidate - 2 * cross)

        # The problem is not convex. The free solution lets a maximum move far; going on from the
        # last profiles makes sure that the loss does not rise.
        profiles = improve(profiles)
        if previous is not None and loss(profiles) > loss(previous):
            return min(improve(previous), previous, key=loss)
        return profiles


def _as_total(closure: float | None) -> float:
    if closure is None or isinstance(closure, bool | np.bool_):
        return float(bool(closure))
    return as_number(closure, "closure", above=0)


def _as_flags(unimodal: bool | Iterable[int], count: int) -> Booleans:
    if isinstance(unimodal, bool | np.bool_):
        return np.full(count, unimodal)
    if not isinstance(unimodal, Iterable):
        raise TypeError(f"unimodal must be True, False or a list of components, not {unimodal!r}")
    listed = list(unimodal)
    if len(listed) == count and all(isinstance(flag, bool | np.bool_) for flag in listed):
        return np.array(listed)
    return np.isin(np.arange(count), [as_component(each, "unimodal", count) for each in listed])


def _check_fixed_can_be_unimodal(fixed: Doubles, run_lengths: Integers) -> None:
    for profile in fixed:
        for run in np.split(profile, np.cumsum(run_lengths[:-1])):
            steps = np.diff(run[~np.isnan(run)])
            if (np.logical_or.accumulate(steps < 0) & (steps > 0)).any():
                raise ValueError("fixed_profiles fall and rise again, so they cannot be unimodal")


def _check_fixed_can_close(fixed: Doubles, total: float) -> None:
    if total == 0:
        return
    excess = np.nansum(fixed, axis=0) / total - 1
    has_free = np.isnan(fixed).any(axis=0)
    wrong = np.where(has_free, excess, np.abs(excess)) > CLOSURE_TOLERANCE
    if wrong.any():
        raise ValueError(
            f"fixed_profiles of scan {wrong.argmax()} cannot add up to closure={total:g}"
        )
