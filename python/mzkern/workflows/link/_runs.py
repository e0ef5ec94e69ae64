"""What the default method learns from each run on its own."""

from dataclasses import replace

import numpy as np

from mzkern._segments import expand, maxima, offsets_of, places, totals
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.workflows.link._isotopes import find_isotopes
from mzkern.workflows.link._peaks import CoelutionIndex, Peaks, tolerance
from mzkern.workflows.link._raw import probe
from mzkern.workflows.link._settings import Settings

# Ions of one compound peak within a few scans of each other, in minutes. A wide tolerance between
# the runs means broad peaks, and then this share of it holds.
_COELUTION_MIN, _COELUTION_SHARE = 0.02, 0.4
# The EI peaks of highest weight, this many, judge formulas. Fewer are sought in the soft run.
_TELLING_PEAKS, _COMPARED_PEAKS = 40, 20
# An ion that only the raw scans show counts as this share of the base peak.
_TRACE = 1e-4


class Ions:
    """The monoisotopic peaks of a run, with their isotope peaks measured.

    Attributes:
        parent_mz: For each peak of the run, the m/z of its monoisotopic peak; NaN if it is one.
    """

    def __init__(self, run: Peaks, settings: Settings) -> None:
        self.reach = max(_COELUTION_MIN, _COELUTION_SHARE * settings.rt_tolerance)
        parent, plus_one, heavy_two = find_isotopes(run, self.reach, settings.ppm)
        is_first = parent == np.arange(len(run))
        kept = np.flatnonzero(is_first)
        self.parent_mz = np.where(is_first, np.nan, run.listed_mz[parent])
        self.peaks = run.take(kept)
        self.plus_one, self.heavy_two = plus_one.take(kept), heavy_two.take(kept)
        self.index = CoelutionIndex(self.peaks, self.reach)


class EiSpectra:
    """The EI spectra that are large enough to link.

    Attributes:
        listed: All their peaks.
        parent_mz: For each of those, the m/z of its monoisotopic peak; NaN if it is one itself.
        peaks: The monoisotopic peaks, to which ``heavy_two``, ``share`` and ``place`` belong.
        share: Each peak's part of the weight of its spectrum.
        telling: The peaks that judge formulas.
    """

    def __init__(self, ions: Ions, run: Peaks, large: Booleans, settings: Settings) -> None:
        self._settings, in_large = settings, large[ions.peaks.spectrum]
        self.listed = run.take_spectra(large)
        self.times = self.listed.times()
        self.parent_mz = ions.parent_mz[large[run.spectrum]]
        self.peaks, self.heavy_two = ions.peaks.take_spectra(large), ions.heavy_two.take(in_large)
        self.place_in_run = np.flatnonzero(in_large)
        weights = self.peaks.weights()
        self.share = weights / self.peaks.sums(weights)[self.peaks.spectrum]
        self._place = places(self.peaks.spectrum, self.share)
        self.telling = np.flatnonzero(self._place < _TELLING_PEAKS)
        self._base_peak = maxima(self.peaks.spectrum, self.peaks.area, self.peaks.spectra, 1e-300)
        # Deconvolution often leaves a weak molecular ion in a group of its own. One that stands
        # in another large spectrum belongs to that compound.
        self._stray_peaks = ions.peaks.take(np.flatnonzero(~in_large))
        self._strays = CoelutionIndex(self._stray_peaks, ions.reach)
        # With its number for a time, a spectrum's peaks elute with no others.
        self._own = CoelutionIndex(
            replace(self.peaks, rt=self.peaks.spectrum.astype(np.float64)), 0.25
        )

    def above(self, spectrum: Integers, mz: Doubles) -> tuple[Doubles, Doubles]:
        """Return the share of each spectrum above an m/z, and the height of its tallest peak."""
        running = np.r_[0.0, np.cumsum(self.share)]
        first = self.peaks.search(spectrum, mz + tolerance(mz, 2 * self._settings.ppm))
        share = np.maximum(running[self.peaks.offsets[spectrum + 1]] - running[first], 0)
        has_areas = self.peaks.sums((self.peaks.listed_area > 0).astype(np.float64)) > 0
        return share, self.peaks.tallest_from(spectrum, first) * (has_areas / self._base_peak)[
            spectrum
        ]

    def lightest_molecule(self, most_above: float) -> Doubles:
        """Return the m/z above which each spectrum has no more than that share."""
        running, starts = np.r_[0.0, np.cumsum(self.share)], self.peaks.offsets[:-1]
        peak = np.searchsorted(running, running[starts] + 1 - most_above) - 1
        return np.where(self.peaks.sizes() > 0, np.append(self.peaks.mz, 0.0)[peak], np.inf)

    def listed_heights(self, spectrum: Integers, mz: Doubles) -> Doubles:
        """Measure a row of m/z values for each spectrum, as shares of its base peak."""
        each, wanted = np.repeat(spectrum, mz.shape[1]), mz.ravel()
        width = tolerance(wanted, self._settings.ppm)
        stray = self._strays.strongest(wanted, width, self.times[each])
        area = np.append(self._stray_peaks.area, 0.0)[stray]
        own = self._own.strongest(wanted, width, each.astype(np.float64))
        area = np.maximum(area, np.append(self.peaks.area, 0.0)[own])
        return np.asarray(np.minimum(area / self._base_peak[each], 1.0).reshape(mz.shape))

    def heights(self, spectrum: Integers, mz: Doubles) -> Doubles:
        """Likewise, with the traces that only the raw scans show."""
        heights = self.listed_heights(spectrum, mz)
        if (raw := self._settings.ei_raw) is not None:
            first = self.listed.offsets[spectrum]
            measured = mz * (self.listed.listed_mz / self.listed.mz)[first, None]
            widths = tolerance(mz, self._settings.ppm)
            scans = probe(raw, "ei_raw", self.times[spectrum], measured, widths)
            heights = np.maximum(heights, _TRACE * (scans.heights > 0))
        return heights

    def share_seen_in(self, soft: CoelutionIndex, spectrum: Integers, rt: Doubles) -> Doubles:
        """Return the share of each spectrum's main peaks that the soft run has at a time."""
        main = np.flatnonzero(self._place < _COMPARED_PEAKS)
        offsets = offsets_of(self.peaks.spectrum[main], self.peaks.spectra)
        pair, place = expand(offsets[spectrum], offsets[spectrum + 1])
        mz, share = self.peaks.mz[main][place], self.share[main][place]
        seen = soft.strongest(mz, tolerance(mz, self._settings.ppm), rt[pair]) >= 0
        return totals(pair, share * seen, len(rt)) / np.maximum(totals(pair, share, len(rt)), 1e-9)
