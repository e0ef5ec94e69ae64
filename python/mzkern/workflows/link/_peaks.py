"""The peaks of a run as flat arrays, and the search for a peak by m/z and time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._segments import expand, maxima, offsets_of, owners, totals, within
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals import Pseudospectra

# Below this m/z, rounding and calibration leave an error that no longer shrinks with the mass.
_CONSTANT_ERROR_BELOW = 130.0


def tolerance(mz: Doubles, ppm: float) -> Doubles:
    """Return the mass tolerance of the default method, in Da."""
    return np.maximum(mz, _CONSTANT_ERROR_BELOW) * (ppm * 1e-6)


@dataclass(frozen=True)
class Peaks:
    """Peaks in order of spectrum and m/z.

    ``area`` is ``listed_area`` with its gaps filled, and ``mz`` is ``listed_mz / mass_factor``.
    """

    mz: Doubles
    rt: Doubles
    area: Doubles
    listed_mz: Doubles
    listed_area: Doubles
    spectrum: Integers
    ids: NDArray[Any]
    mass_factor: float = 1.0

    @classmethod
    def of(cls, spectra: Pseudospectra) -> "Peaks":
        """A peak with no area counts as the weakest of its spectrum, or else of its run."""
        spectrum, area = owners(spectra.offsets), spectra.intensity
        known = area > 0
        if not known.all():
            weakest = -maxima(spectrum[known], -area[known], len(spectra), -np.inf)
            weakest[np.isinf(weakest)] = area[known].min() if known.any() else 1.0
            area = np.where(known, area, weakest[spectrum])
        return cls(
            spectra.mz, spectra.rt_min, area, spectra.mz, spectra.intensity, spectrum, spectra.ids
        )

    def __len__(self) -> int:
        return len(self.mz)

    @property
    def spectra(self) -> int:
        return len(self.ids)

    @property
    def offsets(self) -> Integers:
        return offsets_of(self.spectrum, self.spectra)

    def sizes(self) -> Integers:
        return np.bincount(self.spectrum, minlength=self.spectra)

    def sums(self, values: Doubles) -> Doubles:
        """Add one value a peak up to one a spectrum."""
        return totals(self.spectrum, values, self.spectra)

    def take(self, kept: Booleans | Integers) -> "Peaks":
        """Keep some peaks. The spectra keep their numbers, even those left empty."""
        names = ("mz", "rt", "area", "listed_mz", "listed_area", "spectrum")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def take_spectra(self, kept: Booleans) -> "Peaks":
        """Keep whole spectra, and number them anew."""
        peaks = self.take(kept[self.spectrum])
        spectrum = (np.cumsum(kept) - 1)[peaks.spectrum]
        return replace(peaks, spectrum=spectrum, ids=self.ids[kept])

    def without_bias(self, ppm: float) -> "Peaks":
        """Correct masses that were measured too high by ``ppm``."""
        return replace(self, mz=self.listed_mz / (1 + 1e-6 * ppm), mass_factor=1 + 1e-6 * ppm)

    def listed_error(self, error_ppm: Doubles) -> Doubles:
        """Turn the errors of corrected masses into those of the measured ones."""
        return error_ppm * self.mass_factor + 1e6 * (self.mass_factor - 1)

    def weights(self) -> Doubles:
        """Return equation 1 of the paper: heavy fragments say more, and no peak dominates."""
        return self.mz * np.log1p(100 * self.area / self.sums(self.area)[self.spectrum])

    def in_same_spectrum(
        self, spectrum: Integers, low: Doubles, high: Doubles
    ) -> tuple[Integers, Integers]:
        """List the peaks of given spectra in m/z intervals: which interval, and the peak."""
        return expand(self.search(spectrum, low), self.search(spectrum, np.nextafter(high, np.inf)))

    def search(self, spectrum: Integers, mz: Doubles) -> Integers:
        """Return the first peak of each spectrum at or above an m/z, or the spectrum's end."""
        # Complex numbers sort by their real part first, so this is an exact two-part key.
        return np.searchsorted(self.spectrum + 1j * self.mz, spectrum + 1j * mz)


class CoelutionIndex:
    """Finds peaks by m/z among those within ``reach`` minutes of a time, whatever their group."""

    def __init__(self, peaks: Peaks, reach: float) -> None:
        self._peaks, self._reach = peaks, reach
        self._span = float(peaks.mz.max(initial=0.0)) + 2.0
        # Each peak is filed under both time slots that it reaches into, so a search reads one.
        first = self._keys(peaks.mz, peaks.rt - reach)
        keys = np.concatenate([first, first + self._span])
        order = np.argsort(keys, kind="stable")
        self._keys_in_order, self._peak_of_key = keys[order], order % max(len(peaks), 1)

    def _keys(self, mz: Doubles, rt: Doubles) -> Doubles:
        return np.floor(rt / (2 * self._reach)) * self._span + np.clip(mz, 0, self._span - 1)

    def strongest(self, mz: Doubles, width: Doubles, rt: Doubles) -> Integers:
        """Return the strongest peak within ``width`` of each m/z, or -1."""
        low, high = self._keys(mz - width, rt), self._keys(mz + width, rt)
        query, key = within(self._keys_in_order, low, high)
        peak = self._peak_of_key[key]
        near = np.abs(self._peaks.rt[peak] - rt[query]) <= self._reach
        query, peak = query[near], peak[near]
        area = self._peaks.area[peak]
        best = area == maxima(query, area, len(mz))[query]
        found = np.full(len(mz), -1)
        found[query[best]] = peak[best]
        return found

    def area_at(self, mz: Doubles, width: Doubles, rt: Doubles) -> Doubles:
        """Return the area of that peak, or 0."""
        return np.append(self._peaks.area, 0.0)[self.strongest(mz, width, rt)]
