"""A mixture of families of organic compounds, as ``bench/studies/composition_prior.py`` fits it.

In a family, the carbon count is log-logistic. Given that, each other element is present with
logistic odds and has a log-logistic count, and the DBE follows Student's t about a plane.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mzkern._core.annotation import CARBONS, CHANCE_UNIT, FAMILIES, LEAST_ODDS
from mzkern._typing import Doubles, Floats

# The fitted elements, each with the length of its table of counts.
HETEROATOMS = {"N": 32, "O": 64, "S": 12, "P": 8, "F": 48, "Cl": 16, "Br": 12, "I": 8, "Si": 16}
TYPICAL_CARBONS = 12.0  # slopes are taken about this size
_NEGLIGIBLE = 1e-40  # a smaller chance would underflow in the kernel
DEGREES_OF_FREEDOM = 7.0
BELL_HEIGHT = math.gamma(4) / math.gamma(3.5) / math.sqrt(DEGREES_OF_FREEDOM * math.pi)


def logistic(x: Doubles) -> Doubles:
    """Return ``1 / (1 + exp(-x))``, which keeps its precision far down the lower tail."""
    value: Doubles = 1 / (1 + np.exp(-np.maximum(x, -700)))
    return value


def count_chance(count: Doubles, centre: Doubles, log_scale: Doubles) -> Doubles:
    """Return the chance that a log-logistic value rounds to ``count``; 1 takes all below it."""
    scale = np.exp(log_scale)
    above_low = logistic((centre - np.log(np.maximum(count - 0.5, 0.5))) / scale)
    above_high = logistic((centre - np.log(count + 0.5)) / scale)
    return np.maximum(np.where(count > 1, above_low, 1.0) - above_high, 1e-30)


def mass_density(mass: Doubles, centre: Doubles | float, scale: Doubles | float) -> Doubles:
    """Return the log-logistic density of masses, per Da."""
    tail = logistic(-np.abs(np.log(mass) - centre) / scale)
    density: Doubles = tail * (1 - tail) / (scale * mass)
    return density


@dataclass(frozen=True, eq=False)
class Mixture:
    """The parameters. The last axis of each is the family.

    Attributes:
        share: Of the compounds.
        carbon: The centre and log scale of the carbon count's logarithm.
        presence: For each heteroatom, the log odds of having it, and their slope with log carbon.
        count: For each heteroatom, the centre of its log count, that one's slope, and log scale.
        dbe: The usual DBE at the typical size, its slope with carbon, and its log scale there.
        dbe_per_atom: What each heteroatom adds to the usual DBE.
        mass: The centre and scale of the logarithm of the mass.
    """

    share: Doubles
    carbon: Doubles
    presence: Doubles
    count: Doubles
    dbe: Doubles
    dbe_per_atom: Doubles
    mass: Doubles

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "Mixture":
        """Take the parameters as nested lists."""
        return cls(**{name: np.array(values, np.float64) for name, values in parameters.items()})

    def density_at(self, mass: Doubles) -> Doubles:
        """Return the share of the compounds in a Da around each mass."""
        density: Doubles = mass_density(mass[:, None], self.mass[0], self.mass[1]) @ self.share
        return density

    @functools.cached_property
    def by_carbon(self) -> tuple[Floats, Floats, Floats]:
        """The kernel's tables: a hydrocarbon's chance, its usual DBE, and one over the scale."""
        carbons = _carbons()
        sharpness = np.exp(-self.dbe[2]) / np.sqrt(carbons / TYPICAL_CARBONS)
        chance = self.share * count_chance(carbons, *self.carbon) * BELL_HEIGHT * sharpness
        for level, slope in self.presence:
            chance *= logistic(-level - slope * np.log(carbons / TYPICAL_CARBONS))
        chance[0] = 0
        chance[chance < _NEGLIGIBLE] = 0
        usual = self.dbe[0] + self.dbe[1] * (carbons - TYPICAL_CARBONS)
        return _lanes(chance / CHANCE_UNIT), _lanes(usual), _lanes(sharpness)

    def tables_of(self, element: str) -> tuple[Floats, Floats]:
        """Return the odds of each count of a heteroatom against none, and its DBE an atom."""
        place = list(HETEROATOMS).index(element)
        size = np.log(_carbons() / TYPICAL_CARBONS)[:, None]
        (level, slope), (centre, growth, log_scale) = self.presence[place], self.count[place]
        atoms = np.arange(HETEROATOMS[element], dtype=np.float64)[:, None]
        odds = np.exp(level + slope * size) * count_chance(atoms, centre + growth * size, log_scale)
        odds[:, 0] = 1
        return _lanes(np.maximum(odds, LEAST_ODDS), fill=1), _lanes(self.dbe_per_atom[place])


def _lanes(table: Doubles, fill: float = 0) -> Floats:
    """Lay a table out for the kernel, which has a fixed number of families."""
    lanes = np.full((*table.shape[:-1], FAMILIES), fill, np.float32)
    lanes[..., : table.shape[-1]] = table
    return lanes.ravel()


def _carbons() -> Doubles:
    return np.maximum(np.arange(CARBONS, dtype=np.float64), 1)[:, None]
