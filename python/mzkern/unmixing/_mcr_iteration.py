"""One iteration of MCR-ALS: the best spectra for the profiles, then the best profiles for those."""

from dataclasses import dataclass

import numpy as np

from mzkern._core.unmixing import Entries
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, Rule, inner_products
from mzkern.unmixing._constraints import ProfileConstraints
from mzkern.unmixing._iteration import FitState
from mzkern.unmixing._mcr_start import sum_products
from mzkern.unmixing._residual import explained_squares, total_product
from mzkern.unmixing._row_blocks import LocalBlocks, PerRow, RowBlocks, Sums
from mzkern.unmixing._survey import Survey, reciprocal


@dataclass(frozen=True)
class Weights:
    """The loss weighs each value by its row's weight times its column's; None means 1."""

    squares: float  # the weighted sum of the data's squares
    of_rows: PerRow = None
    of_columns: Doubles | None = None

    @classmethod
    def poisson(cls, blocks: RowBlocks, found: Survey) -> "Weights":
        """Divide by the variance that row and column sums predict (Keenan and Kotula 2004)."""
        if found.has_negative:
            raise ValueError("data must not be negative with weights='poisson'")
        of_columns = reciprocal(found.column_sums)[None]
        of_rows, (squares,) = blocks.run(_weigh_rows, [found.row_sums], of_columns)
        return cls(squares, of_rows, of_columns)


class Alternation:
    """Advances a fit. Its state may cache the profiles' ``sums``, which saves a pass."""

    def __init__(
        self,
        blocks: RowBlocks,
        constraints: ProfileConstraints,
        fixed_spectra: Doubles | None,
        weights: Weights,
    ) -> None:
        self._blocks, self._threads = blocks, blocks.threads
        self._constraints, self._fixed_spectra, self._weights = constraints, fixed_spectra, weights
        local = blocks.blocks if isinstance(blocks, LocalBlocks) else ()
        self._turned = local[0].turned if len(local) == 1 else None
        on_driver = self._turned is not None or constraints.couples_scans
        fixed, of_rows = constraints.fixed, weights.of_rows
        self._fixed = None if on_driver or fixed is None else blocks.scatter(fixed)
        self._row_weights = blocks.gather(of_rows) if on_driver and of_rows is not None else None

    def advance(self, state: FitState) -> FitState:
        """Run one iteration, with one pass over the data; unimodality may take two."""
        if self._turned is not None:
            return self._advance_by_columns(self._turned, state)
        sums = state.shared.get("sums")
        if sums is None:
            per_row = [state.per_row["profiles"], self._weights.of_rows]
            _, sums = self._blocks.run(sum_products, per_row)
        (gram, cross), previous = sums, state.shared["spectra"]
        spectra = Rule().solve(gram, cross, previous, self._fixed_spectra, threads=self._threads)
        return self.fit_profiles(spectra, state.per_row["profiles"] if state.iteration else None)

    def fit_profiles(self, spectra: Doubles, previous: PerRow) -> FitState:
        """Run the second half of an iteration."""
        basis = _weighted(spectra, self._weights.of_columns)
        gram = inner_products(basis, spectra, self._threads)
        if self._turned is not None or self._constraints.couples_scans:
            cross, _ = self._blocks.run(_project, [], basis)
            return self._fit_on_driver(spectra, gram, self._blocks.gather(cross), previous)
        per_row = [previous, self._fixed, self._weights.of_rows]
        profiles, sums = self._blocks.run(_refit, per_row, self._constraints.rule, gram, basis)
        loss = self._weights.squares - explained_squares(sums[0], sums[1], basis, gram)
        return FitState({"spectra": spectra, "sums": sums}, {"profiles": profiles}, loss)

    def _advance_by_columns(self, turned: Block, state: FitState) -> FitState:
        """With all rows of a wide matrix at hand, the one pass is the half that fits spectra."""
        handle = state.per_row["profiles"]
        profiles = self._blocks.gather(handle)
        basis = _weighted(profiles, self._row_weights)
        spectra, gram, cross = turned.refit(
            Rule(),
            inner_products(basis, profiles, self._threads),
            basis,
            state.shared["spectra"],
            self._fixed_spectra,
            self._weights.of_columns,
        )
        return self._fit_on_driver(spectra, gram, cross, handle if state.iteration else None)

    def _fit_on_driver(
        self, spectra: Doubles, gram: Doubles, cross: Doubles, previous: PerRow
    ) -> FitState:
        if previous is not None:
            previous = self._blocks.gather(previous)
        profiles = self._constraints.solve(gram, cross, previous, self._row_weights, self._threads)
        basis = _weighted(profiles, self._row_weights)
        basis_gram = inner_products(basis, profiles, self._threads)
        loss = self._weights.squares - explained_squares(gram, cross, basis, basis_gram)
        return FitState({"spectra": spectra}, {"profiles": self._blocks.scatter(profiles)}, loss)


def _weighted(factor: Doubles, weights: Doubles | None) -> Doubles:
    return factor if weights is None else np.multiply(factor, weights)


def _weigh_rows(block: Block, row_sums: Doubles, of_columns: Doubles) -> tuple[Doubles, Sums]:
    of_rows = reciprocal(row_sums)
    return of_rows, (total_product(of_rows, block.project(of_columns, Entries.squared)),)


def _project(block: Block, basis: Doubles) -> tuple[Doubles, Sums]:
    return block.project(basis), ()


def _refit(
    block: Block,
    previous: Doubles | None,
    fixed: Doubles | None,
    weights: Doubles | None,
    rule: Rule,
    gram: Doubles,
    basis: Doubles,
) -> tuple[Doubles, Sums]:
    profiles, *sums = block.refit(rule, gram, basis, previous, fixed, weights)
    return profiles, tuple(sums)
