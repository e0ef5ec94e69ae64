"""The steps that touch the matrix, in memory or, through ``mzkern.cluster``, in blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mzkern.signals import Scaled, scale
from mzkern.unmixing import Factorization, mcr_als, nmf


class Solver(Protocol):
    """The steps that touch the matrix, wherever that is held."""

    def matrix_for_rank(self) -> Any:
        """Return the matrix, or a smaller one that has the same components."""

    def scale(self, scaling: str) -> Scaled: ...

    def fit(self, method: str, scaled: Scaled, **settings: Any) -> Factorization:
        """Run ``nmf`` or ``mcr_als`` with these arguments."""


@dataclass(frozen=True)
class InMemory:
    matrix: Any
    runs: Sequence[int]
    threads: int | None

    def matrix_for_rank(self) -> Any:
        return self.matrix

    def scale(self, scaling: str) -> Scaled:
        return scale(self.matrix, scaling)

    def fit(self, method: str, scaled: Scaled, **settings: Any) -> Factorization:
        if method == "nmf":
            return nmf(scaled.data, threads=self.threads, **settings)
        data = np.split(scaled.data, np.cumsum(self.runs[:-1])) if self.runs else scaled.data
        return mcr_als(data, threads=self.threads, **settings)
