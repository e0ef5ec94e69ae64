"""What is to be fitted."""

from dataclasses import dataclass
from typing import Literal

from mzkern._arguments import as_choice, as_integer


@dataclass(frozen=True)
class Model:
    """What to fit. ``loss="poisson"`` is NMF's likelihood, and MCR's Poisson weights."""

    n_components: int | None = None
    method: Literal["mcr", "nmf"] = "mcr"
    scaling: str = "none"
    loss: Literal["frobenius", "poisson"] = "frobenius"
    rank_method: Literal["noise_edge", "malinowski"] = "noise_edge"
    unimodal: bool = False
    closure: float | None = None
    max_iter: int = 200
    tol: float = 1e-6
    seed: int = 0

    def __post_init__(self) -> None:
        if self.n_components is not None:
            as_integer(self.n_components, "n_components", minimum=1)
        as_choice(self.method, "method", ("mcr", "nmf"))
        as_choice(self.loss, "loss", ("frobenius", "poisson"))
        if self.method == "nmf" and (self.unimodal or self.closure is not None):
            raise ValueError(
                "unimodality and closure are constraints of the method mcr, not of nmf"
            )
