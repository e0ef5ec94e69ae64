"""Some consecutive rows of the data, and the native passes over them.

Inside this package a factor is a C-ordered float64 array with a row for each component: profiles
are components x rows, and spectra components x columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mzkern._core import unmixing as _native
from mzkern._core.unmixing import Entries
from mzkern._typing import Doubles
from mzkern.unmixing._matrix import Matrix, as_matrix, to_native


@dataclass(frozen=True)
class Rule:
    """How a factor is fitted to the other: exactly, or by ``sweeps`` of coordinate descent."""

    sweeps: int = 0
    closure: float = 0.0  # if positive, what the components add up to

    def solve(
        self,
        gram: Doubles,
        cross: Doubles,
        previous: Doubles | None = None,
        fixed: Doubles | None = None,
        *,
        threads: int,
    ) -> Doubles:
        """Solve the non-negative normal equations for each column of ``cross``."""
        return _native.solve(gram, cross, previous, fixed, self.sweeps, self.closure, threads)


def inner_products(left: Doubles, right: Doubles, threads: int) -> Doubles:
    """Return ``left @ right.T`` without waking BLAS's threads, which would spin beside ours."""
    return _native.accumulate(right.T, Entries.stored, left, threads)


@dataclass(frozen=True)
class Block:
    """Rows of the data from ``first_row`` on. ``matrix`` is as ``as_matrix`` returns it."""

    matrix: Matrix
    first_row: int = 0
    threads: int = 1
    is_kept: bool = False  # for many passes, which repay a transposed copy of a sparse matrix

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def turned(self) -> "Block | None":
        """The transpose, if passes are faster along it.

        A pass shares its rows among the threads and keeps sums for its columns in cache, so it
        wants many short rows.
        """
        is_cheap = self.is_kept or isinstance(self.matrix, np.ndarray)
        if is_cheap and self.rows < self.matrix.shape[1]:
            return Block(as_matrix(self.matrix.T, "data"), threads=self.threads)
        return None

    @property
    def can_fuse(self) -> bool:
        """Whether ``refit`` reads the data once, and not once for each product."""
        return self.turned is None

    def pieces(self, rows: int) -> Iterator[tuple[slice, "Block"]]:
        """Yield smaller blocks, each with its place in this one."""
        if rows >= self.rows:
            yield slice(None), self
            return
        for first in range(0, self.rows, rows):
            place = slice(first, first + rows)
            yield place, Block(self.matrix[place], self.first_row + first, self.threads)

    def moments(self, entries: Entries = Entries.stored) -> tuple[Doubles, Doubles, int]:
        """Return sums and sums of squares by row and by column, and the count of negatives."""
        if turned := self.turned:
            of_columns, of_rows, negative = turned.moments(entries)
            return of_rows, of_columns, negative
        return _native.survey(to_native(self.matrix), entries, self.threads)

    def project(self, basis: Doubles, entries: Entries = Entries.stored) -> Doubles:
        """Return ``basis @ matrix.T``."""
        if turned := self.turned:
            return turned.accumulate(basis, entries)
        return _native.project(to_native(self.matrix), entries, basis, self.threads)

    def accumulate(self, weights: Doubles, entries: Entries = Entries.stored) -> Doubles:
        """Return ``weights @ matrix``."""
        if turned := self.turned:
            return turned.project(weights, entries)
        return _native.accumulate(to_native(self.matrix), entries, weights, self.threads)

    def sums(self, profiles: Doubles, weights: Doubles | None = None) -> tuple[Doubles, Doubles]:
        """Return the Gram matrix and cross product from which spectra are fitted."""
        weighted = profiles if weights is None else profiles * weights
        return inner_products(weighted, profiles, self.threads), self.accumulate(weighted)

    def refit(
        self,
        rule: Rule,
        gram: Doubles,
        basis: Doubles,
        previous: Doubles | None = None,
        fixed: Doubles | None = None,
        weights: Doubles | None = None,
    ) -> tuple[Doubles, Doubles, Doubles]:
        """Fit each row to ``basis``; return the profiles, and their ``sums``."""
        if self.can_fuse:
            options = (rule.sweeps, rule.closure, self.threads)
            matrix = to_native(self.matrix)
            return _native.refit(matrix, gram, basis, previous, fixed, weights, *options)
        profiles = rule.solve(gram, self.project(basis), previous, fixed, threads=self.threads)
        return profiles, *self.sums(profiles, weights)

    def poisson_ratios(
        self, profiles: Doubles, spectra: Doubles, entries: Entries = Entries.stored
    ) -> tuple[Doubles, Doubles, float]:
        """Return ``spectra @ R.T``, ``profiles @ R`` and ``sum(x log r - x)``, R = X / model."""
        if turned := self.turned:
            of_columns, of_rows, divergence = turned.poisson_ratios(spectra, profiles, entries)
            return of_rows, of_columns, divergence
        return _native.poisson_ratios(
            to_native(self.matrix), entries, profiles, spectra, self.threads
        )
