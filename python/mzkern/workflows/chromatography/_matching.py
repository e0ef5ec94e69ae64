"""Finds known compounds in a run, by their tallest ions and their time."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mzkern._segments import owners, places, totals, within
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import Tolerance
from mzkern.workflows.chromatography._compounds import Compounds

_IONS = 10


@dataclass(frozen=True, eq=False)
class Fingerprints:
    """Compounds from any run. ``mz`` and ``share`` are compounds x ions, the base peak first."""

    mz: Doubles
    share: Doubles  # of the compound's height; 0 where it has fewer ions
    time: Doubles
    width: Doubles
    breadth: Doubles  # the area over the height, in typical widths of its run
    signal_to_noise: Doubles
    run: Integers
    compound: Integers  # within that run

    def __len__(self) -> int:
        return len(self.time)

    def take(self, kept: Integers | Booleans) -> "Fingerprints":
        return Fingerprints(*(column[kept] for column in self._columns()))

    def joined(self, other: "Fingerprints") -> "Fingerprints":
        pairs = zip(self._columns(), other._columns(), strict=True)
        return Fingerprints(*(np.concatenate(pair) for pair in pairs))

    def at(self, time: Doubles) -> "Fingerprints":
        return dataclasses.replace(self, time=time)

    def _columns(self) -> list[NDArray[Any]]:
        return list(vars(self).values())


class Matches(NamedTuple):
    """Pairs of a fingerprint and a compound of the run that holds its base peak."""

    query: Integers
    compound: Integers
    entry: Integers  # of the base peak, in the run's spectra.data
    likeness: Doubles  # the cosine over the fingerprint's ions, of the roots of the intensities
    coverage: Doubles  # how much of the compound's own tallest ions the fingerprint has
    height: Doubles  # that the fingerprint has in the compound, by least squares

    def take(self, kept: Integers | Booleans) -> "Matches":
        columns: list[Any] = [column[kept] for column in self]
        return Matches(*columns)

    def best_for(self, keys: Integers, merit: Doubles) -> Booleans:
        """Mark the pair of the highest merit among those with the same key."""
        return np.asarray(places(keys, merit) == 0)


class RunIndex:
    """The ions of a run's compounds, sorted by ion and then by time."""

    def __init__(self, compounds: Compounds, run: int, tolerance: Tolerance) -> None:
        self.compounds, self.tolerance = compounds, tolerance
        self.owner = owners(compounds.spectra.indptr)
        self._start, self._span = compounds.axis[0], 2 * np.ptp(compounds.axis)
        keys = self._keys(compounds.spectra.indices, compounds.apex[self.owner])
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

        place = places(self.owner, compounds.spectra.data)
        top = np.flatnonzero(place < _IONS)
        mz, share = np.zeros((2, len(compounds), _IONS))
        cells = self.owner[top], place[top]
        mz[cells] = compounds.ion_mz[top]
        share[cells] = compounds.spectra.data[top] / compounds.height[self.owner[top]]
        self.fingerprints = Fingerprints(
            mz,
            share,
            compounds.apex,
            compounds.width,
            compounds.area / compounds.height / compounds.metadata["peak_width_s"],
            compounds.signal_to_noise,
            np.full(len(compounds), run),
            np.arange(len(compounds)),
        )
        self._energy = (share**2).sum(axis=1) * compounds.height**2

    def _keys(self, ions: Integers, times: Doubles) -> Doubles:
        return np.asarray(ions * self._span + np.clip(times - self._start, 0, self._span / 2))

    def entries(self, ions: Integers, times: Doubles, reach: Doubles) -> tuple[Integers, Integers]:
        """List the entries of each ion within reach of its time: which ion, and the entry."""
        low, high = self._keys(ions, times - reach), self._keys(ions, times + reach)
        which, found = within(self._sorted, low, high)
        return which, self._order[found]

    def match(self, queries: Fingerprints, reach: Doubles) -> Matches:
        """Pair each fingerprint with the compounds that hold its base peak within its reach."""
        run = self.compounds
        query, place = np.nonzero(queries.share)
        mz = queries.mz[query, place]
        # An ion's m/z over the whole run may lie further off than it does under one compound.
        slack = 2 * self.tolerance.at(mz) if self.tolerance.is_accurate else self.tolerance.at(mz)
        wanted, ions = within(run.mz, mz - slack, mz + slack)
        which, entry = self.entries(ions, queries.time[query[wanted]], reach[query[wanted]])
        wanted = wanted[which]
        close = np.abs(run.ion_mz[entry] - mz[wanted]) <= self.tolerance.at(mz[wanted])
        wanted, entry = wanted[close], entry[close]

        query, place, found = query[wanted], place[wanted], run.spectra.data[entry]
        keys, pair = np.unique(query * len(run) + self.owner[entry], return_inverse=True)
        share = queries.share[query, place]
        roots, held, cross, energy = (
            totals(pair, values, len(keys))
            for values in (np.sqrt(share * found), found, share * found, found**2)
        )
        bases = np.flatnonzero(place == 0)
        bases = bases[places(pair[bases], found[bases]) == 0]
        at, query, entry = pair[bases], query[bases], entry[bases]
        return Matches(
            query,
            self.owner[entry],
            entry,
            likeness=roots[at] / np.sqrt(held[at] * queries.share.sum(axis=1)[query]),
            coverage=np.minimum(energy[at] / self._energy[self.owner[entry]], 1),
            height=cross[at] / (queries.share**2).sum(axis=1)[query],
        )
