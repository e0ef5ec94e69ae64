from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Doubles, Floats, Integers

FAMILIES: int
CARBONS: int
CHANCE_UNIT: float
LEAST_ODDS: float

_Keys: TypeAlias = NDArray[np.uint64]
# m/z, intensity, tolerance and limit; the order by m/z, and the m/z in that order.
_Peaks: TypeAlias = tuple[Doubles, Doubles, Doubles, Doubles, Integers, Doubles]
_Ions: TypeAlias = tuple[Integers, Integers, Integers]  # offsets, counts and charges
_Swaps: TypeAlias = list[tuple[int, int, float, float]]  # two columns, the shift and the ratio

def score_costs(
    counts: Integers,
    by_count: Floats,
    by_variety: Floats,
    rules: Floats,
    score: Doubles,
    threads: int,
    /,
) -> None: ...
def apply_mixture(
    counts: Integers,
    carbon: int,
    by_carbon: tuple[Floats, Floats, Floats],
    elements: list[tuple[int, Floats, Floats]],
    dbe_weights: Floats,
    chance: Doubles,
    threads: int,
    /,
) -> None: ...
def weigh_isotopes(
    peaks: _Peaks, ions: _Ions, swaps: _Swaps, carbon: int, reliability: float, threads: int, /
) -> tuple[Doubles, float, float]: ...
def claim_isotopologues(
    peaks: _Peaks, ions: _Ions, swaps: _Swaps, merit: Doubles, threads: int, /
) -> tuple[Integers, Integers, Integers]: ...
def sum_keys(counts: Integers, weights: _Keys, threads: int, /) -> _Keys: ...
def fit_masses(
    offsets: Integers, calculated_mz: Doubles, centre: Doubles, spread: Doubles, threads: int, /
) -> Doubles: ...
def share_belief(
    offsets: Integers, factors: list[Doubles], rival: Doubles, belief: Doubles, threads: int, /
) -> tuple[Doubles, Integers]: ...
def order_rows(offsets: Integers, score: Doubles, most: int, threads: int, /) -> Integers: ...

class Homologues:
    def __init__(self, keys: _Keys, steps: _Keys, /) -> None: ...
    def count(self, belief: Doubles, least: float, relatives: Doubles, threads: int, /) -> None: ...

class Sample:
    def __init__(
        self,
        offsets: Integers,
        counts: Integers,
        family_keys: _Keys,
        ratios: Integers,
        expected: Doubles,
        /,
    ) -> None: ...
    def weigh(self, belief: Doubles, factor: Doubles, threads: int, /) -> None: ...
