"""What is to be fitted."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

from mzkern._arguments import as_choice, as_integer
from mzkern.signals import SCALINGS
from mzkern.unmixing import RANK_METHODS, RankMethod

LOSSES = ("auto", "frobenius", "poisson")


@dataclass(frozen=True)
class Model:
    """What to fit. ``loss="poisson"`` is NMF's likelihood, and MCR's Poisson weights."""

    n_components: int | None = None
    method: Literal["mcr", "nmf"] = "mcr"
    scaling: str = "auto"
    loss: Literal["auto", "frobenius", "poisson"] = "auto"
    rank_method: RankMethod = "auto"
    unimodal: bool = False
    closure: float | None = None
    max_iter: int = 200
    tol: float = 1e-6
    seed: int = 0

    def __post_init__(self) -> None:
        if self.n_components is not None:
            as_integer(self.n_components, "n_components", minimum=1)
        as_choice(self.method, "method", ("mcr", "nmf"))
        as_choice(self.scaling, "scaling", ("auto", *SCALINGS))
        as_choice(self.loss, "loss", LOSSES)
        as_choice(self.rank_method, "rank_method", RANK_METHODS)
        if self.method == "nmf" and (self.unimodal or self.closure is not None):
            raise ValueError(
                "unimodality and closure are constraints of the method mcr, not of nmf"
            )

    @property
    def follows_noise(self) -> bool:
        """Whether the weights are left to us. Either option, if given, settles them alone."""
        return self.scaling == self.loss == "auto"

    def settled(self, noise: str | None, *, has_negative: bool) -> "Model":
        """Return the model with the scaling and the loss that suit this kind of noise."""
        scaling = "none" if self.scaling == "auto" else self.scaling
        loss = "frobenius" if self.loss == "auto" else self.loss
        if self.follows_noise and noise == "proportional":
            scaling = "maximum"
        elif self.follows_noise and noise == "counts" and not has_negative:
            loss = "poisson"
        return dataclasses.replace(self, scaling=scaling, loss=loss)
