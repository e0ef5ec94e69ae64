"""The steps that touch the matrix, in memory or, through ``mzkern.cluster``, in blocks."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mzkern.signals import MAX_VALUES, Scaled, scale, scaled_type
from mzkern.unmixing import Factorization, mcr_als, nmf

_ADVICE = "choose fewer scans or ions, or unmix a store that `mzkern convert` makes of it"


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

    def __post_init__(self) -> None:
        if self.matrix.size > MAX_VALUES:
            raise ValueError(
                f"the matrix has {self.matrix.size:,} values, and the limit for a fit in memory "
                f"is {MAX_VALUES:,}; {_ADVICE}"
            )

    def matrix_for_rank(self) -> Any:
        return self.matrix

    def scale(self, scaling: str) -> Scaled:
        if scaling == "none":  # the kernels read integers as they are
            return Scaled(self.matrix, *map(np.ones, self.matrix.shape))
        needed = self.matrix.size * scaled_type(self.matrix).itemsize
        if needed > (memory := _memory()):
            raise ValueError(
                f"{scaling} scaling needs a copy of {needed / 1e9:.1f} GB, but this machine has "
                f"{memory / 1e9:.1f} GB; {_ADVICE}"
            )
        return scale(self.matrix, scaling)

    def fit(self, method: str, scaled: Scaled, **settings: Any) -> Factorization:
        if method == "nmf":
            return nmf(scaled.data, threads=self.threads, **settings)
        data = np.split(scaled.data, np.cumsum(self.runs[:-1])) if self.runs else scaled.data
        return mcr_als(data, threads=self.threads, **settings)


def _memory() -> float:
    """Return the machine's memory in bytes."""
    if not hasattr(os, "sysconf"):
        return math.inf
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
