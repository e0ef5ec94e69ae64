"""One spectrum of a run."""

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._display import ShownAsTable
from mzkern._typing import Doubles
from mzkern.signals._checks import Polarity, as_doubles, as_polarity

if TYPE_CHECKING:
    import pandas as pd

NO_POINTS = np.empty(0)


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Scan(ShownAsTable):
    """One spectrum of a run. Its points are float64 and are put in order of rising m/z.

    Attributes:
        time: Seconds since the start of the run; NaN if the file gives none.
        polarity: "positive", "negative", or None if unknown.
        mobility: None, one value for the whole scan, or an array with one value a point.
        mobility_unit: "ms" for drift times, "Vs/cm2" for 1/K0, or "" if unknown.
        centroided: False for a profile, None if the file does not say.
        collision_energy: In eV, or the instrument's normalised value.
        function: The Waters acquisition function; lock-mass scans have one of their own.
        analyzer: The analyser that a Thermo scan filter names, such as "FTMS" or "ITMS".
        position: The pixel (x, y, z) of an imaging run, as the file counts it.
        id: The file's own name for the scan.
        mz_window: The lowest and highest m/z that were measured, as the file states them.
        sim: Whether this is selected-ion monitoring.
        source_energy: The in-source fragmentation energy, in V.
        faims_voltage: The FAIMS compensation voltage, in V.
    """

    mz: Doubles
    intensity: Doubles
    time: float = math.nan
    ms_level: int = 1
    polarity: Polarity | None = None
    mobility: float | Doubles | None = None
    _: KW_ONLY
    mobility_unit: str = ""
    centroided: bool | None = None
    collision_energy: float | None = None
    precursor_mz: float | None = None
    precursor_charge: int | None = None
    function: int | None = None
    analyzer: str = ""
    position: tuple[int, int, int] | None = None
    id: str = ""
    mz_window: tuple[float, float] | None = None
    sim: bool = False
    source_energy: float | None = None
    faims_voltage: float | None = None

    def __post_init__(self) -> None:
        as_polarity(self.polarity)
        mz = as_doubles(self.mz, "mz")
        arrays = {"mz": mz, "intensity": as_doubles(self.intensity, "intensity", length=len(mz))}
        if self.mobility is not None and np.ndim(self.mobility):
            arrays["mobility"] = as_doubles(self.mobility, "mobility", length=len(mz))
        if len(mz) > 1 and not (mz[1:] >= mz[:-1]).all():
            order = np.argsort(mz, kind="stable")
            arrays = {name: array[order] for name, array in arrays.items()}
        for name, array in arrays.items():
            object.__setattr__(self, name, array)

    def __repr__(self) -> str:
        when = "" if math.isnan(self.time) else f", {self.time:g} s"
        sign = f", {self.polarity}" if self.polarity else ""
        return f"Scan(MS{self.ms_level}{sign}{when}, {len(self.mz)} points)"

    def point_mobility(self) -> Doubles | None:
        """Return one mobility value a point, whichever layout the file had."""
        if self.mobility is None or isinstance(self.mobility, np.ndarray):
            return self.mobility
        return np.full(len(self.mz), self.mobility, dtype=np.float64)

    def between(self, low: float, high: float) -> "Scan":
        """Return the scan with only its points from m/z ``low`` to ``high``."""
        kept = slice(np.searchsorted(self.mz, low), np.searchsorted(self.mz, high, side="right"))
        per_point = isinstance(self.mobility, np.ndarray)
        return dataclasses.replace(
            self,
            mz=self.mz[kept].copy(),
            intensity=self.intensity[kept].copy(),
            mobility=np.array(np.asarray(self.mobility)[kept]) if per_point else self.mobility,
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a point: mz, intensity, and mobility if there is any."""
        import pandas as pd

        columns = {"mz": self.mz, "intensity": self.intensity}
        if (mobility := self.point_mobility()) is not None:
            columns["mobility"] = mobility
        return pd.DataFrame(columns)


# A scan's own constructor takes longer than decoding a short spectrum does. This twin has the same
# layout, but is not frozen and checks nothing.
_Draft = dataclasses.make_dataclass(
    "_Draft", [field.name for field in dataclasses.fields(Scan)], bases=(ShownAsTable,), slots=True
)
_set_mz, _set_intensity = (vars(Scan)[name].__set__ for name in ("mz", "intensity"))


def unchecked_scan(*fields: Any) -> Scan:
    """Return a scan from all of its fields in order. For readers, which vouch for them."""
    scan: Scan = _Draft(*fields)
    scan.__class__ = Scan
    return scan


def set_points(scan: Scan, mz: Doubles, intensity: Doubles) -> Scan:
    """Give a reader's own scan its points: contiguous float64, of one length, by rising m/z."""
    _set_mz(scan, mz)
    _set_intensity(scan, intensity)
    return scan
