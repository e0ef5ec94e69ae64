"""What the default method learns from each run on its own."""

from dataclasses import dataclass

import numpy as np

from mzkern._segments import expand, offsets_of, places, totals
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import HEAVY_TWO, HeavyTwo
from mzkern.workflows.link._isotopes import find_isotopes
from mzkern.workflows.link._peaks import CoelutionIndex, Peaks, tolerance
from mzkern.workflows.link._raw import probe
from mzkern.workflows.link._settings import Settings

# Ions of one compound peak within a few scans of each other, in minutes. A wide tolerance between
# the runs means broad peaks, and then this share of it holds.
_COELUTION_MIN, _COELUTION_SHARE = 0.02, 0.4
# The EI peaks of highest weight, this many, stand for a spectrum in comparisons with the soft run.
_TELLING_PEAKS = 20
# Lighter molecules elute with the solvent.
_LIGHTEST_MOLECULE = 70.0
# What protonated molecules most often lose: hydrogen, methane and trimethylsilanol.
_LOSSES = (2.01565, 16.03130, 90.05009)


class EiSpectra:
    """The EI spectra that are large enough to link.

    Attributes:
        listed: All their peaks.
        parent_mz: For each of those, the m/z of its monoisotopic peak; NaN if it is one itself.
        peaks: The monoisotopic peaks, to which ``share`` and ``heavy`` belong.
        share: Each peak's part of the weight of its spectrum.
    """

    def __init__(self, run: Peaks, large: Booleans, times: Doubles, settings: Settings) -> None:
        self._settings, self._times = settings, times
        reach = _reach(settings)
        parent, heavy = find_isotopes(run, CoelutionIndex(run, reach), settings.ppm)
        monoisotopic, in_large = parent == np.arange(len(run)), large[run.spectrum]
        self.listed = run.take_spectra(large)
        self.parent_mz = np.where(monoisotopic, np.nan, run.listed_mz[parent])[in_large]
        self.peaks = self.listed.take(monoisotopic[in_large])
        weights = self.peaks.weights()
        self.share = weights / self.peaks.sums(weights)[self.peaks.spectrum]
        self.heavy = heavy.take(monoisotopic & in_large)
        # Deconvolution often leaves a weak molecular ion in a group of its own. One that stands
        # in another large spectrum belongs to that compound.
        self._strays = CoelutionIndex(run.take(monoisotopic & ~in_large), reach)

    def share_above(self, spectrum: Integers, mz: Doubles) -> Doubles:
        """Return the share of each spectrum that lies above an m/z."""
        running = np.r_[0.0, np.cumsum(self.share)]
        first = self.peaks.search(spectrum, mz + tolerance(mz, 2 * self._settings.ppm))
        above: Doubles = running[self.peaks.offsets[spectrum + 1]] - running[first]
        return above

    def shows(self, spectrum: Integers, mz: Doubles) -> Booleans:
        """Tell for a row of m/z values a spectrum whether the EI run has them at its time."""
        each, wanted = np.repeat(spectrum, mz.shape[1]), mz.ravel()
        width = tolerance(wanted, self._settings.ppm)
        found = self._strays.strongest(wanted, width, self._times[each]) >= 0
        found[self.peaks.in_same_spectrum(each, wanted - width, wanted + width)[0]] = True
        if (raw := self._settings.ei_raw) is not None:
            measured = mz * self.peaks.mass_factor
            scans = probe(raw, "ei_raw", self._times[spectrum], measured, width.reshape(mz.shape))
            found |= scans.heights.ravel() > 0
        return found.reshape(mz.shape)

    def share_seen_in(self, soft: CoelutionIndex, spectrum: Integers, rt: Doubles) -> Doubles:
        """Return the share of each spectrum's telling peaks that the soft run has at a time."""
        telling = np.flatnonzero(places(self.peaks.spectrum, self.share) < _TELLING_PEAKS)
        offsets = offsets_of(self.peaks.spectrum[telling], self.peaks.spectra)
        pair, place = expand(offsets[spectrum], offsets[spectrum + 1])
        mz, share = self.peaks.mz[telling[place]], self.share[telling[place]]
        seen = soft.strongest(mz, tolerance(mz, self._settings.ppm), rt[pair]) >= 0
        return totals(pair, share * seen, len(rt)) / totals(pair, share, len(rt))


@dataclass(frozen=True)
class SoftIons:
    """The monoisotopic peaks of the soft run, in order of time, and how they relate.

    Attributes:
        partners: For each ion, a flag for each partner that it has.
        derived_from: The m/z of an ion of which it looks like a loss or an adduct, or NaN.
        heavier_area: The area of the strongest heavier ion of its spectrum.
    """

    peaks: Peaks
    index: CoelutionIndex
    heavy: HeavyTwo
    partners: Booleans
    derived_from: Doubles
    heavier_area: Doubles

    @classmethod
    def of(cls, run: Peaks, settings: Settings) -> "SoftIons":
        reach = _reach(settings)
        parent, heavy = find_isotopes(run, CoelutionIndex(run, reach), settings.ppm)
        monoisotopic = np.flatnonzero(parent == np.arange(len(run)))
        index = CoelutionIndex(run.take(monoisotopic), reach)
        kept = monoisotopic[run.mz[monoisotopic] > _LIGHTEST_MOLECULE]
        by_time = np.argsort(run.rt[kept], kind="stable")
        heavier_area = _heavier_area(run.take(kept))[by_time]
        ions, heavy = run.take(kept[by_time]), heavy.take(kept[by_time])

        differences = np.array(list(settings.partners.values()))
        targets = np.add.outer(ions.mz, differences)
        widths = tolerance(targets, settings.ppm)
        times = np.repeat(ions.rt, len(differences))
        areas = index.area_at(targets.ravel(), widths.ravel(), times).reshape(targets.shape)
        partners = _are_partners(areas, ions.area[:, None], differences)
        if settings.ci_raw is not None:
            own = [ions.mz, ions.mz + HEAVY_TWO.centre]
            own_widths = [
                tolerance(ions.mz, settings.ppm),
                HEAVY_TWO.width(tolerance(ions.mz, settings.ppm)),
            ]
            targets, widths = (
                np.column_stack([*own, targets]),
                np.column_stack([*own_widths, widths]),
            )
            scans = probe(settings.ci_raw, "ci_raw", ions.rt, targets * run.mass_factor, widths)
            partners |= _are_partners(scans.heights[:, 2:], scans.heights[:, :1], differences)
            heavy = heavy.with_raw(scans.heights[:, 0], scans.heights[:, 1], scans.weakest)

        sources = ions.take(np.flatnonzero(partners.any(axis=1)))
        derived_from = _derived_from(ions, sources, differences, reach, settings.ppm)
        return cls(ions, index, heavy, partners, derived_from, heavier_area)


def _reach(settings: Settings) -> float:
    return max(_COELUTION_MIN, _COELUTION_SHARE * settings.rt_tolerance)


def _are_partners(areas: Doubles, own_area: Doubles, difference: Doubles | float) -> Booleans:
    """An adduct is no stronger than the ion that it forms from."""
    return (areas > 0) & ((difference < 0) | (areas <= own_area))


def _derived_from(
    ions: Peaks, sources: Peaks, differences: Doubles, reach: float, ppm: float
) -> Doubles:
    index, width = CoelutionIndex(sources, reach), tolerance(ions.mz, ppm)
    source_mz, source_area = np.append(sources.listed_mz, np.nan), np.append(sources.area, 0.0)
    derived_from = np.full(len(ions), np.nan)
    for difference in dict.fromkeys([*_LOSSES, *-differences]):
        source = index.strongest(ions.mz + difference, width, ions.rt)
        found = (source >= 0) & _are_partners(ions.area, source_area[source], -difference)
        derived_from[found] = source_mz[source[found]]
    return derived_from


def _heavier_area(peaks: Peaks) -> Doubles:
    """Return for each peak the largest area among the heavier peaks of its spectrum, or 0."""
    # Ranks, lowered by spectrum, let one running maximum from the end serve all spectra.
    areas, rank = np.unique(peaks.area, return_inverse=True)
    floor = -len(areas) * peaks.spectrum
    following = np.r_[np.maximum.accumulate((rank + floor)[::-1])[::-1][1:], floor[-1:] - 1] - floor
    return np.where(following >= 0, areas[np.maximum(following, 0)], 0.0)
