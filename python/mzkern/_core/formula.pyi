from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

DALTON: int
MAX_CHARGE: int
MAX_DALTONS: int
UNLIMITED: int

class TooManyCandidates(Exception): ...

class Space:
    def __init__(
        self,
        elements: Sequence[tuple[int, int]],
        offset: int,
        divisor: float,
        lightest: int,
        exclusions: Sequence[Sequence[tuple[Sequence[int], int, bool]]],
        /,
    ) -> None: ...

class Search:
    def __init__(
        self,
        space: Space,
        mz: NDArray[np.float64],
        ppm: NDArray[np.float64],
        da: NDArray[np.float64],
        /,
    ) -> None: ...
    def widths(self) -> list[int]: ...
    def steps_by_peak(self, only_best: bool, /) -> NDArray[np.float64]: ...
    def total_steps(self, only_best: bool, /) -> float: ...
    def refuse_by_sample(self, first: int, last: int, limit: int, /) -> None: ...
    def count(self, first: int, last: int, threads: int, /) -> NDArray[np.int64]: ...
    def find(
        self,
        first: int,
        last: int,
        sort: bool,
        best: int | None,
        limit: int | None,
        threads: int,
        /,
    ) -> tuple[NDArray[np.int64], NDArray[np.uint64]]: ...

def evaluate(
    codes: NDArray[np.uint64],
    widths: Sequence[int],
    weights: Sequence[int],
    constant: int,
    divisor: float,
    threads: int,
    /,
) -> NDArray[np.float64]: ...
def unpack(
    codes: NDArray[np.uint64],
    widths: Sequence[int],
    multiplier: int,
    constants: Sequence[int],
    threads: int,
    /,
) -> NDArray[np.int32]: ...
def widen(
    codes: NDArray[np.uint64], widths: Sequence[int], new_widths: Sequence[int], /
) -> NDArray[np.uint64]: ...
def write_formulas(
    counts: NDArray[np.int32],
    symbols: Sequence[str],
    carbons: Sequence[int],
    organic_order: Sequence[int],
    inorganic_order: Sequence[int],
    /,
) -> list[str]: ...
def cached_bytes() -> int: ...
def clear_cache() -> None: ...
