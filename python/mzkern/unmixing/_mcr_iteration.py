"""One iteration of MCR-ALS: the best spectra for the profiles, then the best profiles for those.

Momentum carries the profiles on along their last change. That is linear, so a pass that has summed
the products of two iterations' profiles has summed those of any extrapolation too.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mzkern._core.unmixing import Entries
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, Rule, inner_products
from mzkern.unmixing._constraints import ProfileConstraints
from mzkern.unmixing._iteration import FitState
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

    def advance(self, state: FitState, momentum: float = 0.0) -> FitState:
        """Run one iteration, with one pass over the data; unimodality may take two."""
        profiles = state.per_row["profiles"]
        previous = profiles if state.iteration else None  # a start need not meet the constraints
        if self._turned is not None:
            return self._advance_by_columns(self._turned, state, momentum, previous)
        if "sums" in state.shared:
            gram, cross = _extrapolated_sums(state.shared, momentum)
        else:
            per_row = [profiles, state.per_row.get("earlier"), self._weights.of_rows]
            _, (gram, cross) = self._blocks.run(_sum_extrapolated, per_row, momentum)
        guess = state.shared["spectra"]
        spectra = Rule().solve(gram, cross, guess, self._fixed_spectra, threads=self._threads)
        after = self.fit_profiles(spectra, previous)
        if "overlap" in after.shared and "sums" in state.shared:
            return replace(after, shared=after.shared | {"earlier_sums": state.shared["sums"]})
        return after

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
        shared = {"spectra": spectra, "sums": sums[:2]}
        if previous is not None:
            shared["overlap"] = sums[2]
        return FitState(shared, {"profiles": profiles}, loss)

    def _advance_by_columns(
        self, turned: Block, state: FitState, momentum: float, previous: PerRow
    ) -> FitState:
        """With all rows of a wide matrix at hand, the one pass is the half that fits spectra."""
        earlier = state.per_row.get("earlier")
        trial = _extrapolated(
            self._blocks.gather(state.per_row["profiles"]),
            None if earlier is None else self._blocks.gather(earlier),
            momentum,
        )
        basis = _weighted(trial, self._row_weights)
        spectra, gram, cross = turned.refit(
            Rule(),
            inner_products(basis, trial, self._threads),
            basis,
            state.shared["spectra"],
            self._fixed_spectra,
            self._weights.of_columns,
        )
        return self._fit_on_driver(spectra, gram, cross, previous)

    def _fit_on_driver(
        self, spectra: Doubles, gram: Doubles, cross: Doubles, previous: PerRow
    ) -> FitState:
        per_row = {}
        if previous is not None:
            per_row["earlier"], previous = previous, self._blocks.gather(previous)
        profiles = self._constraints.solve(gram, cross, previous, self._row_weights, self._threads)
        basis = _weighted(profiles, self._row_weights)
        basis_gram = inner_products(basis, profiles, self._threads)
        loss = self._weights.squares - explained_squares(gram, cross, basis, basis_gram)
        per_row["profiles"] = self._blocks.scatter(profiles)
        return FitState({"spectra": spectra}, per_row, loss)


def _extrapolated(now: Doubles, earlier: Doubles | None, momentum: float) -> Doubles:
    return (
        np.add(now, momentum * (now - earlier), order="C")
        if momentum and earlier is not None
        else now
    )


def _extrapolated_sums(shared: dict[str, Any], momentum: float) -> Sums:
    """Return the Gram matrix and cross product of the ``_extrapolated`` profiles."""
    gram, cross = shared["sums"]
    if not momentum or "earlier_sums" not in shared:
        return gram, cross
    (earlier_gram, earlier_cross), overlap = shared["earlier_sums"], shared["overlap"]
    now, earlier = 1 + momentum, -momentum
    return (
        now**2 * gram + now * earlier * (overlap + overlap.T) + earlier**2 * earlier_gram,
        _extrapolated(cross, earlier_cross, momentum),
    )


def _sum_extrapolated(
    block: Block, now: Doubles, earlier: Doubles | None, weights: Doubles | None, momentum: float
) -> tuple[None, Sums]:
    return None, block.sums(_extrapolated(now, earlier, momentum), weights)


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
    if previous is not None:
        sums.append(inner_products(_weighted(profiles, weights), previous, block.threads))
    return profiles, tuple(sums)
