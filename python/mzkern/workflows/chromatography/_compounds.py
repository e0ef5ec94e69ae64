"""The compounds of one run."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_index
from mzkern._display import ShownAsTable
from mzkern._segments import Groups, owners, totals
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals import IonTraces, Polarity, Spectrum

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csc_array, csr_array

# The signal-to-noise ratio at which a compound is about as likely as not to recur in a replicate.
_EVEN_ODDS = 15.0
_FOOT = 0.01  # of the height: where a compound starts and ends


def quality_of(signal_to_noise: Doubles) -> Doubles:
    """Map the signal-to-noise ratio to 0-1."""
    return signal_to_noise**2 / (signal_to_noise**2 + _EVEN_ODDS**2)


@dataclass(frozen=True, eq=False, repr=False)
class Compounds(ShownAsTable):
    """Compounds by rising time. ``profiles @ spectra`` models ``signal``.

    Attributes:
        mz: The ions of the run.
        axis: The time of each scan, in seconds.
        profiles: Sparse scans x compounds; each has a maximum of 1.
        spectra: Sparse compounds x ions: the intensities at the apex.
        signal: Sparse scans x ions: every measured point, less its baseline.
        apex, width: Of each compound, in seconds; the width is at half height.
        signal_to_noise: Of a compound's five clearest ions together, against the noise or the
            wandering of the background near it, whichever is more.
        ion_mz, annotations, clipped: For each entry of ``spectra.data``: the m/z as measured under
            that compound, what the ion is, and whether its top was beyond the detector's range.
        metadata: What was measured of the run and chosen for it; plain values.
    """

    mz: Doubles
    axis: Doubles
    profiles: "csc_array[np.float64]"
    spectra: "csr_array[np.float64]"
    _: KW_ONLY
    signal: "csc_array[np.float32]"
    apex: Doubles
    width: Doubles
    signal_to_noise: Doubles
    ion_mz: Doubles
    annotations: tuple[str, ...]
    clipped: Booleans
    polarity: Polarity | None = None
    name: str = ""
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.apex)

    def __repr__(self) -> str:
        return f"Compounds({len(self)} in {len(self.axis)} scans x {len(self.mz)} ions)"

    @property
    def quality(self) -> Doubles:
        """From 0 for noise to 1 for a compound beyond doubt; 0.5 is a signal-to-noise of 15."""
        return quality_of(self.signal_to_noise)

    @cached_property
    def height(self) -> Doubles:
        """The intensity of all ions together, at the apex."""
        return totals(owners(self.spectra.indptr), self.spectra.data, len(self))

    @cached_property
    def area(self) -> Doubles:
        """The intensity of all ions together, integrated over seconds."""
        seconds = np.gradient(self.axis)[self.profiles.indices] * self.profiles.data
        return self.height * totals(owners(self.profiles.indptr), seconds, len(self))

    @cached_property
    def base_peaks(self) -> Integers:
        """The place in ``spectra.data`` of each compound's tallest ion."""
        return Groups(owners(self.spectra.indptr)).best(self.spectra.data)

    @property
    def base_peak_mz(self) -> Doubles:
        return self.ion_mz[self.base_peaks]

    @cached_property
    def limits(self) -> tuple[Doubles, Doubles]:
        """The first and the last time at which each profile is at 1% or more."""
        high = self.profiles.data >= _FOOT
        groups = Groups(owners(self.profiles.indptr)[high])
        times = self.axis[self.profiles.indices[high]]
        first, last = times[groups.starts], times[groups.starts + groups.sizes - 1]
        return np.minimum(first, self.apex), np.maximum(last, self.apex)

    def measured(self, compound: int, ions: int = 5) -> IonTraces:
        """Return the signal of a compound's tallest ions, over its profile and a width beyond.

        ``compound`` counts from 0. The tallest ion comes first.
        """
        at = as_index(compound, "compound", len(self))
        entries = np.arange(*self.spectra.indptr[at : at + 2])
        entries = entries[np.argsort(-self.spectra.data[entries], kind="stable")[:ions]]
        start, end = (limit[at] for limit in self.limits)
        scans = slice(*np.searchsorted(self.axis, [start - self.width[at], end + self.width[at]]))
        points = self.signal[:, self.spectra.indices[entries]][scans].toarray()
        labels = tuple(self.annotations[entry] for entry in entries)
        return IonTraces(
            self.ion_mz[entries], self.axis[scans], points, labels, polarity=self.polarity
        )

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns of ``to_frame``."""
        compound = owners(self.spectra.indptr)
        return {
            "compound": np.arange(1, len(self) + 1),
            "apex_s": self.apex,
            "start_s": self.limits[0],
            "end_s": self.limits[1],
            "height": self.height,
            "area": self.area,
            "base_peak_mz": self.base_peak_mz,
            "quality": self.quality,
            "signal_to_noise": self.signal_to_noise,
            "width_s": self.width,
            "ions": np.diff(self.spectra.indptr),
            "saturated": totals(compound, self.clipped, len(self)) > 0,
        }

    def ion_columns(self) -> dict[str, Any]:
        """Return the columns of ``ions_frame``."""
        return {
            "compound": owners(self.spectra.indptr) + 1,
            "mz": self.ion_mz,
            "intensity": self.spectra.data,
            "annotation": self.annotations,
        }

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a compound, numbered from 1."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def ions_frame(self) -> "pd.DataFrame":
        """Return a row for each ion of each compound."""
        import pandas as pd

        return pd.DataFrame(self.ion_columns())

    def to_spectra(self) -> list[Spectrum]:
        """Return the spectrum of each compound, with its time."""
        facts = zip(self.apex.tolist(), self.area.tolist(), self.quality.tolist(), strict=True)
        return [
            self.spectrum(
                at,
                number=at + 1,
                time=time,
                about={"AREA": f"{area:.6g}", "QUALITY": f"{quality:.3f}"},
            )
            for at, (time, area, quality) in enumerate(facts)
        ]

    def spectrum(self, at: int, *, number: int, time: float, about: Mapping[str, str]) -> Spectrum:
        """Return the spectrum of one compound, counted from 0, under a number and time."""
        entries = slice(*self.spectra.indptr[at : at + 2])
        return Spectrum(
            self.ion_mz[entries],
            self.spectra.data[entries],
            self.annotations[entries],
            name=f"Compound {number}",
            time=float(time),
            polarity=self.polarity,
            metadata=about,
        )
