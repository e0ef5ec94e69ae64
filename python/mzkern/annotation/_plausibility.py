"""The prior of each match: the kinds of ion, mixed as the spectrum shows."""

import numpy as np

from mzkern._typing import Doubles
from mzkern.annotation._matches import IonType, Matches, charge_of, has_odd_protons
from mzkern.annotation._prior import KINDS, Kind, Prior, chance_of, density_of
from mzkern.formula import Adduct

# The shares of molecules, fragments, complex matter and clusters: in any spectrum until it shows
# otherwise, and among the ions that are picked as precursors.
USUAL_KINDS = np.array([0.42, 0.38, 0.15, 0.05])
PRECURSOR_KINDS = np.array([0.92, 0.02, 0.05, 0.01])
# The share of each kind's ions that have an odd number of electrons.
RADICAL_SHARES = {"molecule": 0.05, "fragment": 0.2, "matter": 0.08, "cluster": 0.3}
_NEUTRAL_RADICAL_SHARE = 0.01
RADICAL_PRECURSOR_ODDS = 0.1  # most MS2 follows electrospray, which makes fewer still


def chances_by_kind(matches: Matches, prior: Prior | None, threads: int) -> Doubles:
    """Return, as kinds x rows, the chance that an ion of the row's nominal mass has its formula."""
    if len(matches.ion_types) == 1:
        return _of_one_type(matches, matches.ion_types[0], prior, threads)
    chances = np.empty((len(KINDS), len(matches)))
    for place, ion_type in enumerate(matches.ion_types):
        rows = np.flatnonzero(matches.ion_type == place)
        chances[:, rows] = _of_one_type(matches.take(rows), ion_type, prior, threads)
    return chances


def plausibility(matches: Matches, prior: Prior | None = None, threads: int = 1) -> Doubles:
    """Return each row's chance in the usual mixture of kinds."""
    chance: Doubles = USUAL_KINDS @ chances_by_kind(matches, prior, threads)
    return chance


def _of_one_type(matches: Matches, ion_type: IonType, prior: Prior | None, threads: int) -> Doubles:
    chances, charge = np.empty((len(KINDS), len(matches))), charge_of(ion_type)
    # The rows of a peak all have its mass.
    starts = np.flatnonzero(np.diff(matches.peak, prepend=-1))
    even = np.repeat(2 * np.arange(len(starts)), np.diff(starts, append=len(matches)))
    mass = matches.calculated_mz[starts] * max(abs(charge), 1)
    for chance, kind in zip(chances, KINDS, strict=True):
        counts, own_charge, own_mass, is_odd = matches.counts, charge, mass, matches.is_radical
        if isinstance(ion_type, Adduct) and kind == "fragment":
            chance[:] = chances[0]  # an adduct names the loss, if there is one
            continue
        if isinstance(ion_type, Adduct) and kind != "cluster":
            change = ion_type.gained.mass - ion_type.lost.mass
            own_charge, own_mass = 0, (mass - change) / ion_type.molecules
            counts = matches.molecules()
            is_odd = has_odd_protons(counts, matches.elements)
        # For each peak, what multiplies the chance of an even and of an odd number of electrons.
        scale = (
            _parity_factors(kind, own_charge)
            / density_of(own_mass, matches.elements, kind, prior)[:, None]
        )
        found = chance_of(counts, matches.elements, kind, own_charge, prior, threads)
        np.multiply(found, scale.ravel().take(even + is_odd), out=chance)
    return chances


def _parity_factors(kind: Kind, charge: int) -> Doubles:
    share = RADICAL_SHARES[kind] if charge or kind == "cluster" else _NEUTRAL_RADICAL_SHARE
    # The fitted mixtures give each parity a whole chance; clusters of both share one.
    scale = 2 if kind == "cluster" else 1
    return np.array([scale * (1 - share), scale * share])
