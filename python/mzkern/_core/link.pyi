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
def explain_peaks(
    spectrum_offsets: Integers,
    peak_offsets: Integers,
    counts: NDArray[np.uint8],
    values: Doubles,
    parent_counts: NDArray[np.uint8],
    threads: int,
    /,
) -> Integers: ...
def chain_fragments(
    spectrum_offsets: Integers,
    peak_offsets: Integers,
    counts: NDArray[np.uint8],
    mz: Doubles,
    area: Doubles,
    threads: int,
    /,
) -> tuple[NDArray[np.uint8], Doubles]: ...
