"""Least-squares NMF by HALS, with several sweeps a product and momentum on the spectra."""

from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.unmixing._block import Block, Rule, inner_products
from mzkern.unmixing._iteration import FitState
from mzkern.unmixing._missing import descend_each, observed_sums, refit_observed, restrained
from mzkern.unmixing._residual import explained_squares, total_product
from mzkern.unmixing._restraint import Restraint
from mzkern.unmixing._row_blocks import RowBlocks, Sums

# Sweeps are cheap beside a read of the data; with a single one, overlapping components stall.
_MOST_SWEEPS = 10
_LEAST_SWEEPS = 3


@dataclass(frozen=True)
class FrobeniusStep:
    """One pass an iteration. ``column_squares`` is over the values that are not missing."""

    blocks: RowBlocks
    column_squares: Doubles
    restraint: Restraint | None = None  # if any are missing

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
        squares = float(self.column_squares.sum())
        shared: dict[str, object] = {"earlier": state.shared["spectra"]}
        if self.restraint:
            weight = state.shared.get("restraint", 0.0)
            profiles, (gram, cross, whole) = self.blocks.run(
                _refit_observed, [previous], sweeps, trial, dead, weight
            )
            penalised = restrained(gram, whole[:, :, None], weight)
            spectra = descend_each(penalised, cross, trial, _MOST_SWEEPS)
            measured = total_product(spectra, _times(gram, spectra))
            misfit = squares - 2 * total_product(spectra, cross) + measured
            restored = total_product(spectra, _times(whole, spectra)) - measured
            loss, shared["restraint"] = self.restraint.apply(misfit, restored)
        else:
            profiles, (gram, cross) = self.blocks.run(_refit, [previous], sweeps, trial, dead)
            spectra = Rule(_sweeps(len(trial), rows)).solve(gram, cross, trial, threads=threads)
            spectra_gram = inner_products(spectra, spectra, threads)
            loss = squares - explained_squares(gram, cross, spectra, spectra_gram)

        if revive := self._find_dead(gram, cross, spectra):
            shared["revive"] = revive
        return FitState(shared | {"spectra": spectra}, {"profiles": profiles}, loss)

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
    block: Block,
    previous: Doubles | None,
    sweeps: int,
    spectra: Doubles,
    dead: Integers | None,
    restraint: float,
) -> tuple[Doubles, Sums]:
    profiles = refit_observed(block, spectra, _without(previous, dead), sweeps, restraint)
    whole = inner_products(profiles, profiles, block.threads)
    return profiles, (*observed_sums(block, profiles), whole)
