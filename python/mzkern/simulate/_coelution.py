"""Compounds that elute together, with the fragments in common that EI spectra have."""

from dataclasses import dataclass

import numpy as np

from mzkern._arguments import as_integer
from mzkern._typing import Doubles
from mzkern.signals import IonTraces

_SECONDS_PER_SCAN = 0.2
_SIGMA, _SPACING = 8.0, 14.0  # scans
_MASSES = np.arange(40.0, 300.0)
_FILLED = 0.25
_COUNTS = (2e5, 1e6)


@dataclass(frozen=True, eq=False, repr=False)
class Coelution:
    """Simulated ion counts, whose mean is ``profiles @ spectra``."""

    traces: IonTraces
    profiles: Doubles
    spectra: Doubles

    def __repr__(self) -> str:
        return f"Coelution({len(self.spectra)} compounds)"


def coelution(*, seed: int = 0, compounds: int = 4) -> Coelution:
    """Simulate overlapping Gaussian peaks at unit mass resolution, with Poisson noise."""
    count = as_integer(compounds, "compounds", minimum=1)
    random = np.random.default_rng(seed)
    centres = 4 * _SIGMA + _SPACING * np.arange(count)
    scans = np.arange(centres[-1] + 4 * _SIGMA)
    profiles = np.exp(-0.5 * ((scans[:, None] - centres) / _SIGMA) ** 2)
    profiles *= random.uniform(*_COUNTS, count) / profiles.sum(axis=0)
    shape = (count, len(_MASSES))
    spectra = random.lognormal(0.0, 1.0, shape) * (random.random(shape) < _FILLED)
    spectra /= spectra.sum(axis=1, keepdims=True)
    counts = random.poisson(profiles @ spectra)
    times = np.round(scans * _SECONDS_PER_SCAN, 6)
    return Coelution(IonTraces(_MASSES.copy(), times, counts), profiles, spectra)
