from typing import Any, ClassVar, TypeAlias

from numpy.typing import NDArray

from mzkern._typing import Booleans, Doubles, Integers

# A dense array, or compressed rows as (values, positions, starts, depth).
_Matrix: TypeAlias = NDArray[Any] | tuple[NDArray[Any], Integers, Integers, int]

class Entries:
    stored: ClassVar[Entries]
    observed: ClassVar[Entries]
    missing: ClassVar[Entries]
    squared: ClassVar[Entries]

def nnls(
    columns: _Matrix, targets: _Matrix, step_limit: int | None, threads: int, /
) -> tuple[Doubles, Doubles]: ...
def survey(matrix: _Matrix, entries: Entries, threads: int, /) -> tuple[Doubles, Doubles, int]: ...
def project(matrix: _Matrix, entries: Entries, basis: Doubles, threads: int, /) -> Doubles: ...
def accumulate(matrix: _Matrix, entries: Entries, weights: Doubles, threads: int, /) -> Doubles: ...
def solve(
    gram: Doubles,
    cross: Doubles,
    previous: Doubles | None,
    fixed: Doubles | None,
    sweeps: int,
    closure: float,
    threads: int,
    /,
) -> Doubles: ...
def refit(
    matrix: _Matrix,
    gram: Doubles,
    basis: Doubles,
    previous: Doubles | None,
    fixed: Doubles | None,
    item_weights: Doubles | None,
    sweeps: int,
    closure: float,
    threads: int,
    /,
) -> tuple[Doubles, Doubles, Doubles]: ...
def fit_unimodal(
    gram: Doubles,
    cross: Doubles,
    start: Doubles,
    weights: Doubles | None,
    fixed: Doubles | None,
    is_unimodal: Booleans,
    run_lengths: Integers,
    closure: float,
    /,
) -> Doubles: ...
def poisson_ratios(
    matrix: _Matrix, entries: Entries, item_factor: Doubles, depth_factor: Doubles, threads: int, /
) -> tuple[Doubles, Doubles, float]: ...
