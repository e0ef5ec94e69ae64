"""Least-squares NMF by HALS, with several sweeps a product and momentum on the spectra."""

from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.unmixing._block import Block, Rule, inner_products
from mzkern.unmixing._iteration import FitState
from mzkern.unmixing._missing import descend_each, observed_sums, refit_observed
from mzkern.unmixing._residual import explained_squares, total_product
from mzkern.unmixing._row_blocks import RowBlocks, Sums

# Sweeps are cheap beside a read of the data; with a single one, overlapping components stall.
_MOST_SWEEPS = 10
_LEAST_SWEEPS = 3


@dataclass(frozen=True)
class FrobeniusStep:
    """One pass an iteration. ``column_squares`` is over the values that are not missing."""

    blocks: RowBlocks
    column_squares: Doubles
    has_missing: bool = False

    def __call__(self, state: FitState, momentum: float) -> FitState:
        threads = self.blocks.threads
        trial = _extrapolate(state.shared["spectra"], state.shared.get("earlier"), momentum)
        dead, seeds = state.shared.get("revive", (None, None))
        if dead is not None:
            trial = trial.copy()
            trial[dead] = 0
            trial[dead, seeds] = 1

        rows, columns = self.blocks.shape
        previous = state.per_row.get("profiles")
        sweeps = _sweeps(len(trial), columns)
        step = _refit_observed if self.has_missing else _refit
        profiles, (gram, cross) = self.blocks.run(step, [previous], sweeps, trial, dead)

        if self.has_missing:
            spectra = descend_each(gram, cross, trial, _MOST_SWEEPS)
            explained = total_product(spectra, 2 * cross - _times(gram, spectra))
        else:
            spectra = Rule(_sweeps(len(trial), rows)).solve(gram, cross, trial, threads=threads)
            spectra_gram = inner_products(spectra, spectra, threads)
            explained = explained_squares(gram, cross, spectra, spectra_gram)

        shared: dict[str, object] = {"spectra": spectra, "earlier": state.shared["spectra"]}
        if revive := self._find_dead(gram, cross, spectra):
            shared["revive"] = revive
        loss = float(self.column_squares.sum()) - explained
        return FitState(shared, {"profiles": profiles}, loss)

    def _find_dead(
        self, gram: Doubles, cross: Doubles, spectra: Doubles
    ) -> tuple[Integers, Integers] | None:
        """Return the components that have vanished, and the worst-fitted ions to restart them."""
        has_profile = gram.reshape(len(gram), -1).any(axis=1)
        dead = np.flatnonzero(~(has_profile & (spectra.max(axis=1) > 0)))
        if len(dead) == 0:
            return None
        explained = np.einsum("ij,ij->j", spectra, 2 * cross - _times(gram, spectra))
        return dead, np.argsort(explained - self.column_squares, kind="stable")[: len(dead)]


def _sweeps(components: int, length: int) -> int:
    """Keep the sweeps, at ``components**2`` each, from costing far more than the product."""
    return min(max(2 * length // components, _LEAST_SWEEPS), _MOST_SWEEPS)


def _extrapolate(spectra: Doubles, earlier: Doubles | None, momentum: float) -> Doubles:
    if earlier is None or momentum == 0:
        return spectra
    trial = spectra - earlier
    trial *= momentum
    trial += spectra
    return np.maximum(trial, 0, out=trial)


def _times(gram: Doubles, spectra: Doubles) -> Doubles:
    """Multiply each ion's values by the Gram matrix: one for all, or one for each ion."""
    product: Doubles = np.einsum("ik,kj->ij" if gram.ndim == 2 else "ikj,kj->ij", gram, spectra)
    return product


def _without(previous: Doubles | None, dead: Integers | None) -> Doubles | None:
    if previous is None or dead is None:
        return previous
    profiles = previous.copy()
    profiles[dead] = 0
    return profiles


def _refit(
    block: Block, previous: Doubles | None, sweeps: int, spectra: Doubles, dead: Integers | None
) -> tuple[Doubles, Sums]:
    gram = inner_products(spectra, spectra, block.threads)
    rule = Rule(0 if previous is None else sweeps)  # with nothing to improve on, solve exactly
    profiles, *sums = block.refit(rule, gram, spectra, _without(previous, dead))
    return profiles, tuple(sums)


def _refit_observed(
    block: Block, previous: Doubles | None, sweeps: int, spectra: Doubles, dead: Integers | None
) -> tuple[Doubles, Sums]:
    profiles = refit_observed(block, spectra, _without(previous, dead), sweeps)
    return profiles, observed_sums(block, profiles)
