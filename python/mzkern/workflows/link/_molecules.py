"""Reads soft ions as molecules, and finds the other ions that each molecule would give."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.workflows.link._isotopes import HEAVY_TWO, PLUS_ONE, Heights
from mzkern.workflows.link._peaks import tolerance
from mzkern.workflows.link._raw import probe
from mzkern.workflows.link._runs import Ions
from mzkern.workflows.link._settings import Settings

# What protonated molecules most often lose: hydrogen, methane and trimethylsilanol.
_LOSSES = (2.01565, 16.03130, 90.05009)


@dataclass(frozen=True)
class Molecules:
    """Each is a neutral mass, measured by one ion that is read as one type.

    Attributes:
        peaks: For each ion type of the source, its peak in the soft run, or -1.
        seen: Whether it has that peak, or the raw scans show it.
    """

    ion: Integers
    type: Integers
    mass: Doubles
    peaks: Integers
    seen: Booleans
    plus_one: Heights
    heavy_two: Heights

    @classmethod
    def of(cls, soft: Ions, ion: Integers, kind: Integers, settings: Settings) -> "Molecules":
        """Read each ``ion`` as the type of the source that ``kind`` numbers."""
        offsets = np.array([each.offset for each in settings.ionisation.types])
        mass = soft.peaks.mz[ion] - offsets[kind]
        mz = np.add.outer(mass, offsets)
        peaks = soft.index.strongest(mz, tolerance(mz, settings.ppm), soft.peaks.rt[ion, None])
        peaks[np.arange(len(ion)), kind] = ion
        seen = _are_seen(np.append(soft.peaks.area, 0.0)[peaks], settings)
        isotopes = soft.plus_one.take(ion), soft.heavy_two.take(ion)
        return cls(ion, kind, mass, np.where(seen, peaks, -1), seen, *isotopes)

    def take(self, kept: Integers) -> "Molecules":
        isotopes = self.plus_one.take(kept), self.heavy_two.take(kept)
        ion, kind, mass = self.ion[kept], self.type[kept], self.mass[kept]
        return Molecules(ion, kind, mass, self.peaks[kept], self.seen[kept], *isotopes)

    def are_best_read(self, soft: Ions, settings: Settings) -> Booleans:
        """Tell which to keep: a molecule is measured by its usual ion, or else by its strongest."""
        stands_alone = [each.chances is not None for each in settings.ionisation.types]
        areas = np.append(soft.peaks.area, 0.0)[self.peaks] * stands_alone
        best: Booleans = self.type == np.where(self.seen[:, 0], 0, areas.argmax(axis=1))
        return best

    def with_raw(self, soft: Ions, settings: Settings) -> "Molecules":
        """Add the weak ions that only the scans have, and take the isotope peaks from there."""
        if settings.ci_raw is None:
            return self
        ions, windows = soft.peaks.take(self.ion), (PLUS_ONE, HEAVY_TWO)
        mz = np.add.outer(self.mass, [each.offset for each in settings.ionisation.types])
        targets = np.column_stack([*(ions.mz + each.centre for each in windows), mz])
        widths = [each.width(ions.mz, settings.ppm) for each in windows]
        scans = probe(
            settings.ci_raw,
            "ci_raw",
            ions.rt,
            targets * (ions.listed_mz / ions.mz)[:, None],
            np.column_stack([*widths, tolerance(mz, settings.ppm)]),
        )
        heights = scans.heights[:, len(windows) :]
        own = heights[np.arange(len(ions)), self.type]
        plus_one = self.plus_one.with_raw(own, scans.totals[:, 0], scans.weakest)
        heavy_two = self.heavy_two.with_raw(own, scans.totals[:, 1], scans.weakest).beside(plus_one)
        seen = self.seen | _are_seen(heights, settings)
        return dataclasses.replace(self, seen=seen, plus_one=plus_one, heavy_two=heavy_two)


def _are_seen(areas: Doubles, settings: Settings) -> Booleans:
    """An adduct is no stronger than the ions that compete with it."""
    roles = np.array([each.role for each in settings.ionisation.types])
    strongest = areas[:, roles == "intact"].max(axis=1, keepdims=True, initial=0.0)
    seen: Booleans = (areas > 0) & ((roles != "adduct") | (areas <= strongest))
    return seen


def sources_of(soft: Ions, ion: Integers, settings: Settings) -> tuple[Integers, Integers]:
    """Return an ion of which each looks like a loss, and one of which it is an adduct, or -1."""
    peaks, area = soft.peaks.take(ion), np.append(soft.peaks.area, 0.0)
    partners = np.array(list(settings.ionisation.partners.values()))
    adducts = partners[partners > 0]

    def find(mz: Doubles, rt: Doubles, differences: Doubles) -> Integers:
        wanted = np.add.outer(mz, differences)
        return soft.index.strongest(wanted, tolerance(wanted, settings.ppm), rt[:, None])

    lost_from = find(peaks.mz, peaks.rt, np.array(_LOSSES))
    # Fragments come in such series too, so the heavier ion must have an adduct.
    source = soft.peaks.take(lost_from[lost_from >= 0])
    own = area[find(source.mz, source.rt, adducts)]
    has_adduct = ((own > 0) & (own <= source.area[:, None])).any(axis=1)
    lost_from[lost_from >= 0] = np.where(has_adduct, lost_from[lost_from >= 0], -1)
    added_to = find(peaks.mz, peaks.rt, -adducts)
    added_to[area[added_to] < peaks.area[:, None]] = -1
    return lost_from.max(axis=1), added_to.max(axis=1, initial=-1)
