import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Doubles, Integers

MAX_ELEMENTS: int

def rank_formulas(
    spectrum_offsets: Integers,
    peak_offsets: Integers,
    counts: NDArray[np.uint8],
    values: Doubles,
    parent_offsets: Integers,
    parent_counts: NDArray[np.uint8],
    bonus: Doubles,
    pair_offsets: Integers,
    pair_ions: Integers,
    margin: float,
    threads: int,
    /,
) -> tuple[Integers, Integers, Doubles]: ...
def chain_fragments(
    spectrum_offsets: Integers,
    peak_offsets: Integers,
    counts: NDArray[np.uint8],
    mz: Doubles,
    area: Doubles,
    threads: int,
    /,
) -> tuple[NDArray[np.uint8], Doubles]: ...

class CoreTable:
    def __init__(
        self, counts: NDArray[np.uint8], masses: Doubles, valences: Integers, /
    ) -> None: ...
    def search(
        self,
        mass: Doubles,
        width: Doubles,
        ceilings: NDArray[np.uint8],
        least_bonds: int,
        most_bonds: int,
        closed_shell: bool,
        most: int,
        threads: int,
        /,
    ) -> tuple[Integers, NDArray[np.uint8], Doubles, NDArray[np.int32]]: ...

class CoelutionIndex:
    def __init__(self, mz: Doubles, rt: Doubles, area: Doubles, reach: float, /) -> None: ...
    def strongest(self, mz: Doubles, width: Doubles, rt: Doubles, /) -> Integers: ...
