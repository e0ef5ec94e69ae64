from typing import Any

from numpy.typing import NDArray

from mzkern._typing import Doubles, Integers

def centroid(
    mz: Doubles, intensity: Doubles, /
) -> tuple[Doubles, Doubles, float, float] | None: ...
def fill_traces(
    mz: Doubles,
    intensity: Doubles,
    offsets: Integers,
    low: Doubles,
    high: Doubles,
    traces: Doubles,
    /,
) -> None: ...

class SummedSpectrum:
    def __init__(
        self, lowest_mz: float, highest_mz: float, relative: float, absolute: float, /
    ) -> None: ...
    def add(self, mz: Doubles, intensity: Doubles, offsets: Integers, /) -> None: ...
    def seeds(self, separation: float, /) -> tuple[Doubles, Doubles]: ...

class WindowTallies:
    def __init__(self, low: Doubles, high: Doubles, /) -> None: ...
    def add(self, mz: Doubles, intensity: Doubles, offsets: Integers, /) -> None: ...
    def columns(self) -> dict[str, NDArray[Any]]: ...
