from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Doubles, Floats

_Indices: TypeAlias = NDArray[np.int64]
_Measures: TypeAlias = tuple[Floats, Floats, Floats, Floats]

class Settings:
    def __init__(
        self, length: int, lanes: int, cutoff: float, dt: float, center: bool, reach: int, /
    ) -> None: ...

def fast_length(minimum: int, /) -> int: ...
def lanes_for(length: int, ions: int, value_bytes: int, /) -> int: ...
def correlate(
    data: Floats, reference: Doubles, settings: Settings, threads: int, /
) -> _Measures: ...
def correlograms(
    data: Floats, reference: Doubles, settings: Settings, values: Floats, threads: int, /
) -> None: ...
def all_pairs(data: Floats, settings: Settings, threads: int, /) -> _Measures: ...
def near_pairs(
    data: Floats, settings: Settings, cutoff: float, filter_reach: int, threads: int, /
) -> _Measures | None: ...
def listed_pairs(
    data: Floats, references: _Indices, ions: _Indices, settings: Settings, threads: int, /
) -> _Measures: ...
def screen_pairs(
    data: Floats, center: bool, threshold: float, max_pairs: int, threads: int, /
) -> tuple[_Indices, _Indices] | None: ...
