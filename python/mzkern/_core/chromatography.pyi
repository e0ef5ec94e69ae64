from collections.abc import Mapping
from typing import Any, TypeAlias

from numpy.typing import NDArray

from mzkern._typing import Doubles, Floats, Integers

# The starts, scans, intensities, m/z values and delays of cpp/chromatography/run.hpp.
_Points: TypeAlias = tuple[NDArray[Any], ...]

def find_peaks(
    points: _Points, scan_count: int, conditions: Mapping[str, Any], /
) -> dict[str, Any]: ...
def deconvolve(
    points: _Points,
    scan_count: int,
    conditions: Mapping[str, Any],
    relative_starts: Integers,
    relative_ions: Integers,
    threads: int,
    /,
) -> dict[str, NDArray[Any]]: ...
def stepwise(rows: Floats, prices: Doubles, /) -> Doubles: ...
