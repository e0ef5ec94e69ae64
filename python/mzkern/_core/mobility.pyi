from typing import Any

from mzkern._typing import Doubles

TAIL_POWER: int
MISFIT_SCALE: float

def explain(
    traces: Doubles,
    weights: Doubles,
    distortions: Doubles,
    stiffness: Doubles,
    log_totals: Doubles,
    profiles: Doubles,
    slopes: Doubles,
    log_strengths: Doubles,
    affinities: Doubles,
    half_steepness: int,
    independence: float,
    prior: Doubles,
    triple_prior: float,
    empty_prior: float,
    threads: int,
) -> dict[str, Any]: ...
