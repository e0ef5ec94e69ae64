"""Poisson NMF by expectation-maximisation, with momentum.

Each count is shared among the components in proportion to the model. A profile is then the counts
that its component got in each scan, and a spectrum their distribution over the ions. Both come
from one ratio of data to model, where multiplicative updates need one for each factor.
"""

from dataclasses import dataclass

import numpy as np

from mzkern._core.unmixing import Entries
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, Rule, inner_products
from mzkern.unmixing._iteration import FitState
from mzkern.unmixing._missing import Product, observed_totals, restrained
from mzkern.unmixing._restraint import Restraint
from mzkern.unmixing._row_blocks import PerRow, RowBlocks, Sums
from mzkern.unmixing._survey import Survey, reciprocal

# A value that reached zero could never grow again, and would be slow to compute with on the way.
_FLOOR = 1e-16
# Even from the floor it would take so long that the fit seems to have converged. So a value that
# should grow is raised to this share of a typical one, times its slope (after Chi and Kolda 2012).
_ESCAPE = 3e-3
# Momentum shrinks a value to no less than this share of it in one step.
_MOST_SHRINKAGE = 0.25
# A start gets this share of the average in every entry, so that none begins near the floor.
_START_SHARE = 0.02


@dataclass(frozen=True)
class PoissonStep:
    """One pass an iteration. The loss is that of the factors before the step improves them."""

    blocks: RowBlocks
    found: Survey
    restraint: Restraint | None = None  # if any values are missing

    def __call__(self, state: FitState, momentum: float) -> FitState:
        rows, columns = self.blocks.shape
        total = float(self.found.column_sums.sum())
        spectra, profiles = state.shared["spectra"], state.per_row["profiles"]
        trial = _extrapolate(spectra, state.shared.get("earlier"), momentum, _FLOOR / columns)
        per_row = [profiles, state.per_row.get("earlier")]
        weight = state.shared.get("restraint", 0.0) if self.restraint else None
        shares, (ratios, exposure, loss, restored) = self.blocks.run(
            _share_counts, per_row, trial, momentum, _FLOOR * total / rows, weight
        )
        updated = _multiply(trial, ratios, exposure, self.found.column_sums / total)
        shared = {"spectra": updated, "earlier": spectra}
        if self.restraint:
            loss, shared["restraint"] = self.restraint.apply(loss, restored)
        return FitState(shared, {"profiles": shares, "earlier": profiles}, loss)


def column_scale(found: Survey) -> Doubles:
    """Return factors that even out Poisson noise among the columns, for a least-squares start."""
    return np.sqrt(reciprocal(found.column_sums))


def poisson_start(
    blocks: RowBlocks, found: Survey, profiles: PerRow, spectra: Doubles, seed: int
) -> FitState:
    """Complete a start: no zeros, spectra that add up to 1, and profiles if there are none."""
    sums = spectra.sum(axis=1, keepdims=True)
    # The random part keeps empty components from being, and so staying, all the same.
    jitter = np.random.default_rng(seed).uniform(0.5, 1.5, spectra.shape)
    lift = _START_SHARE * jitter * found.column_sums / found.column_sums.sum()
    spectra = spectra * reciprocal(sums)
    spectra = spectra + lift if profiles is None else np.where(spectra > 0, spectra, lift)
    shared = (spectra, sums, reciprocal(found.column_sums), found.entries)
    profiles, _ = blocks.run(_start_profiles, [profiles, found.row_sums], *shared)
    return FitState({"spectra": spectra}, {"profiles": profiles})


def _start_profiles(
    block: Block,
    given: Doubles | None,
    row_sums: Doubles,
    spectra: Doubles,
    spectra_sums: Doubles,
    column_weights: Doubles,
    entries: Entries,
) -> tuple[Doubles, Sums]:
    lift = _START_SHARE / len(spectra) * row_sums
    if given is not None:
        scaled = given * spectra_sums
        return np.where(scaled > 0, scaled, lift), ()
    basis = spectra * column_weights
    gram = inner_products(basis, spectra, block.threads)
    return Rule().solve(gram, block.project(basis, entries), threads=block.threads) + lift, ()


def _extrapolate(now: Doubles, earlier: Doubles | None, momentum: float, floor: float) -> Doubles:
    if earlier is None or momentum == 0:
        return np.maximum(now, floor)
    trial = now - earlier
    trial *= momentum
    trial += now
    np.maximum(trial, _MOST_SHRINKAGE * now, out=trial)
    return np.maximum(trial, floor, out=trial)


def _share_counts(
    block: Block,
    profiles: Doubles,
    earlier: Doubles | None,
    spectra: Doubles,
    momentum: float,
    floor: float,
    restraint: float | None,
) -> tuple[Doubles, Sums]:
    """``restraint`` is the weight of the missing values, or None if there are none."""
    trial = _extrapolate(profiles, earlier, momentum, floor)
    entries = Entries.stored if restraint is None else Entries.observed
    of_rows, of_columns, divergence = block.poisson_ratios(trial, spectra, entries)

    def totals(factor: Doubles, product: Product) -> tuple[Doubles, Doubles]:
        whole = factor.sum(axis=1, keepdims=True)
        return whole if restraint is None else observed_totals(factor, product), whole

    observed, whole = totals(spectra, block.project)
    exposure = restrained(observed, whole, restraint or 0.0)
    shares = _multiply(trial, of_rows, exposure, trial.sum(axis=0))
    column_exposure = restrained(*totals(shares, block.accumulate), restraint or 0.0)
    measured = float((trial * observed).sum())
    restored = 0.0 if restraint is None else float((trial * whole).sum()) - measured
    return shares, (of_columns, column_exposure, divergence + measured, restored)


def _multiply(factor: Doubles, ratios: Doubles, exposure: Doubles, typical: Doubles) -> Doubles:
    """Apply the multiplicative update; ``typical`` is the size of an entry in each column."""
    growth = ratios * reciprocal(exposure)
    updated = factor * growth
    growth -= 1
    np.minimum(growth, 1, out=growth)
    growth *= _ESCAPE * typical
    return np.maximum(updated, growth, out=updated)
