from typing import Any

from mzkern._typing import Doubles, Integers

TAIL_POWER: int
MISFIT_SCALE: float

def explain(
    traces: Doubles,
    weights: Doubles,
    distortions: Doubles,
    stiffness: Doubles,
    levels: Integers,
    profiles: Doubles,
    slopes: Doubles,
    prior: Doubles,
    triple_prior: float,
    empty_prior: float,
    threads: int,
) -> dict[str, Any]: ...
