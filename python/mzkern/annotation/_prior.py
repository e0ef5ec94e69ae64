"""How likely an ion of some nominal mass is to have a formula, before any peak is looked at.

Molecules and their fragments each have a mixture that was fitted to real formulas, and complex
matter has a broad one. Clusters, such as salts, metals and bare carbon, are made of few elements
in any numbers that balance the charge.
"""

import functools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mzkern._core import annotation as _native
from mzkern._typing import Doubles, Floats
from mzkern.annotation._chemistry import ALKALI_METALS, oxidation_states
from mzkern.annotation._matter import complex_matter
from mzkern.annotation._mixture import HETEROATOMS, Mixture, mass_density
from mzkern.formula import nuclide, twice_dbe_weights

Kind = Literal["molecule", "fragment", "matter", "cluster"]
KINDS: tuple[Kind, ...] = ("molecule", "fragment", "matter", "cluster")

# A saturated, protonated amine has this DBE; each unit below needs a cluster or a salt.
LOWEST_COVALENT_DBE = -0.5
_MISSING_BOND_COST = 3.0
# Phosphorus comes as a phosphate, a phosphonate or their thio forms in 49 of 50 known compounds.
_PHOSPHATE_OXYGENS, _MISSING_OXYGEN_COST, _MOST_PHOSPHATE_COST = 3, 1.2, 5.0
# The share of organic ions with an element that the fit did not see, once a user has asked for
# it, and the share of those with each further atom. Alkali metals take the place of protons.
_OTHER_SHARES, _ALKALI_SHARES = (0.02, 0.1), (0.15, 0.1)
# The share of clusters that have one element, two, and so on. Each one more is ten times rarer.
_VARIETY_SHARES = (0.15, 0.4, 0.3, 0.12, 0.025)
_HYDROGEN_DECAY = 0.5  # the share of the clusters with n hydrogen atoms that have more
# For each charge that a cluster's oxidation states cannot account for.
_IMBALANCE_COST, _MOST_IMBALANCE_COST = 1.5, 9.0
# A cluster has about this many atoms, and its mass this log-logistic scale.
_CLUSTER_ATOMS, _CLUSTER_MASS_SCALE = 6.0, 0.7
_LABEL_COST = 1.0
_MOST_COST = 100.0  # so that products of chances stay above 0
_MASSES = np.geomspace(1, 1e6, 4000)  # at which the densities are tabulated
_LONGEST_TABLE = 256
_SEARCHES_KEPT = 64


@dataclass(frozen=True, eq=False)
class Prior:
    """The fitted part of the prior."""

    molecule: Mixture
    fragment: Mixture

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "Prior":
        """Take the parameters as the fitting script writes them."""
        return cls(Mixture.of(parameters["molecule"]), Mixture.of(parameters["fragment"]))


@functools.cache
def fitted_prior() -> Prior:
    """Return the prior that comes with the package."""
    text = resources.files("mzkern.annotation").joinpath("_prior.json").read_text("utf-8")
    return Prior.of(json.loads(text))


def log_prior(
    counts: NDArray[np.integer[Any]],
    elements: Sequence[str],
    kind: Kind = "molecule",
    *,
    charge: int = 0,
    prior: Prior | None = None,
    threads: int = 1,
) -> Doubles:
    """Return ln P(formula | nominal mass) for each row. Odd and even electrons are not told apart.

    With a ``charge``, a molecule is taken to have gained or lost that many protons.
    """
    mass = counts @ np.array([nuclide(symbol).mass for symbol in elements])
    chance = chance_of(counts, elements, kind, charge, prior, threads)
    return np.log(chance / density_of(mass, elements, kind, prior))


def density_of(mass: Doubles, elements: Sequence[str], kind: Kind, prior: Prior | None) -> Doubles:
    """Return the share of a kind's formulas in a Da around each mass."""
    if kind == "cluster":
        typical = _CLUSTER_ATOMS * np.mean([nuclide(symbol).mass for symbol in elements])
        return mass_density(np.maximum(mass, 1), math.log(typical), _CLUSTER_MASS_SCALE)
    place = np.log(np.clip(mass, 1, _MASSES[-1])) / math.log(_MASSES[1])
    return _densities(_mixture(kind, prior))[np.rint(place).astype(np.intp)]


@functools.lru_cache(maxsize=_SEARCHES_KEPT)
def _densities(mixture: Mixture) -> Doubles:
    return mixture.density_at(_MASSES)


def _mixture(kind: Kind, prior: Prior | None) -> Mixture:
    if kind == "matter":
        return complex_matter()
    prior = prior or fitted_prior()
    return prior.molecule if kind == "molecule" else prior.fragment


def chance_of(
    counts: NDArray[np.integer[Any]],
    symbols: Sequence[str],
    kind: Kind,
    charge: int,
    prior: Prior | None,
    threads: int,
) -> Doubles:
    """Return P(formula) among all formulas of a kind, of any mass."""
    atoms, elements, labels = _by_element(counts, tuple(symbols))
    protons = 0 if kind == "fragment" else charge
    is_cluster, chance = kind == "cluster", np.empty(len(atoms))
    costs = (
        _cluster_costs(elements, charge) if is_cluster else _organic_costs(elements, kind, protons)
    )
    _native.score_costs(atoms, *costs, chance, threads)
    if labels is not None:
        chance -= _LABEL_COST * labels
    np.exp(np.maximum(chance, -_MOST_COST, out=chance), out=chance)
    if not is_cluster:
        tables = _mixture_tables(_mixture(kind, prior), elements, protons)
        _native.apply_mixture(atoms, *tables, chance, threads)
    return chance


def _by_element(
    counts: NDArray[np.integer[Any]], symbols: tuple[str, ...]
) -> tuple[NDArray[np.int32], tuple[str, ...], NDArray[np.int64] | None]:
    """Give each element, and always carbon, one column. Also count each row's minor isotopes."""
    elements = tuple(dict.fromkeys([*(nuclide(symbol).element for symbol in symbols), "C"]))
    if elements == symbols:
        return counts.astype(np.int32, copy=False), elements, None
    atoms = np.zeros((len(counts), len(elements)), np.int32, order="F")
    labels = np.zeros(len(counts), np.int64)
    for isotope, column in zip(map(nuclide, symbols), counts.T, strict=True):
        atoms[:, elements.index(isotope.element)] += column
        if isotope.mass != nuclide(isotope.element).mass:
            labels += column > 0
    return atoms, elements, labels


@functools.lru_cache(maxsize=_SEARCHES_KEPT)
def _mixture_tables(
    mixture: Mixture, elements: tuple[str, ...], protons: int
) -> tuple[int, tuple[Floats, Floats, Floats], list[tuple[int, Floats, Floats]], Floats]:
    fitted = [(column, each) for column, each in enumerate(elements) if each in HETEROATOMS]
    odds = [(column, *_element_tables(mixture, each)) for column, each in fitted]
    dbe_weights = np.array([*twice_dbe_weights(elements), 2 + protons], np.float32) / 2
    return elements.index("C"), mixture.by_carbon, odds, dbe_weights


_element_tables = functools.lru_cache(maxsize=_SEARCHES_KEPT)(Mixture.tables_of)


@functools.lru_cache(maxsize=_SEARCHES_KEPT)
def _organic_costs(
    elements: tuple[str, ...], kind: Kind, protons: int
) -> tuple[Floats, Floats, Floats]:
    by_count = np.zeros((len(elements), _LONGEST_TABLE))
    for costs, element in zip(by_count, elements, strict=True):
        if element not in ("C", "H", *HETEROATOMS):
            first, further = _ALKALI_SHARES if element in ALKALI_METALS else _OTHER_SHARES
            costs[1:] = -math.log(first) - math.log(further) * np.arange(_LONGEST_TABLE - 1)
    lowest = LOWEST_COVALENT_DBE if kind == "fragment" else -protons / 2
    missing_bonds = np.array([*twice_dbe_weights(elements), 2 - 2 * lowest]) / -2
    oxygen = {"P": _PHOSPHATE_OXYGENS, "O": -1, "S": -1}
    missing_oxygen = np.array([*(oxygen.get(each, 0) for each in elements), -(kind == "fragment")])
    rules = [
        [*_MISSING_BOND_COST * missing_bonds, np.inf],
        [*_MISSING_OXYGEN_COST * missing_oxygen, _MOST_PHOSPHATE_COST],
    ]
    return _singles(by_count), _singles([0] * (len(elements) + 1)), _singles(rules)


@functools.lru_cache(maxsize=_SEARCHES_KEPT)
def _cluster_costs(elements: tuple[str, ...], charge: int) -> tuple[Floats, Floats, Floats]:
    atoms = np.arange(1, _LONGEST_TABLE)
    by_count = np.tile(np.log(np.append(1.0, atoms * (atoms + 1.0))), (len(elements), 1))
    if "H" in elements:  # an ion with many is organic, and has priors of its own
        by_count[elements.index("H"), 1:] = -np.log(
            _HYDROGEN_DECAY ** (atoms - 1.0) * (1 - _HYDROGEN_DECAY)
        )
    rarer = _VARIETY_SHARES[-1] * 0.1 ** np.arange(1, len(elements) + 1)
    shares = [1.0, *_VARIETY_SHARES, *rarer][: len(elements) + 1]
    by_variety = [math.log(math.comb(len(elements), n) / share) for n, share in enumerate(shares)]
    lowest, highest = np.array([oxidation_states(element) for element in elements], float).T
    rules = [
        [*_IMBALANCE_COST * np.append(lowest, -charge), _MOST_IMBALANCE_COST],
        [*_IMBALANCE_COST * np.append(-highest, charge), _MOST_IMBALANCE_COST],
    ]
    return _singles(by_count), _singles(by_variety), _singles(rules)


def _singles(values: Any) -> Floats:
    return np.array(values, np.float32)
