import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Doubles

FAMILIES: int
CARBONS: int

def score_costs(
    counts: NDArray[np.int32],
    by_count: Doubles,
    by_variety: Doubles,
    rules: Doubles,
    score: Doubles,
    threads: int,
    /,
) -> None: ...
def add_mixture(
    counts: NDArray[np.int32],
    carbon: int,
    by_carbon: tuple[Doubles, Doubles, Doubles],
    elements: list[tuple[int, Doubles, Doubles]],
    dbe_weights: Doubles,
    score: Doubles,
    threads: int,
    /,
) -> None: ...
