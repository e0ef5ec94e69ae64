"""The deconvoluted spectra of one chromatographic run."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_choice
from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles, Integers
from mzkern.signals._checks import as_doubles

if TYPE_CHECKING:
    import pandas as pd

TimeUnit: TypeAlias = Literal["min", "s"]

# Titles in lower case without punctuation or unit, the preferred one first.
COLUMN_TITLES = {
    "mz": ("mz", "mzmed", "averagemz", "rowmz", "mass"),
    "rt": ("rt", "rtmed", "retentiontime", "averagert", "rowretentiontime", "time"),
    "into": ("into", "area", "peakarea", "intensity", "height", "peakheight", "maxo", "intb"),
    "pcgroup": ("pcgroup", "group", "groupid", "pseudospectrum", "spectrum", "cluster"),
}
_UNIT = re.compile(r"[\W_]+(?:in[\W_]+)?(?:(min|mins|minutes?)|(s|secs?|seconds?))\W*$")

# 200 minutes is longer than any GC programme, and 200 seconds is shorter.
_LONGEST_RUN_MIN = 200.0
# No column separates this many compounds within one minute.
_CROWDED_MINUTE = 100


@dataclass(frozen=True, eq=False, repr=False)
class Pseudospectra:
    """Peaks with their retention times, in groups that each stand for one compound.

    The peaks may come in any order, and are sorted by group and then by m/z.

    Attributes:
        rt_min: The retention time of each peak, in minutes.
        intensity: Its area or height; NaN where it is not known.
        group: The name of its spectrum: integers or texts.
        offsets: Spectrum ``i`` has the peaks from ``offsets[i]`` up to ``offsets[i + 1]``.
    """

    mz: Doubles
    rt_min: Doubles
    intensity: Doubles
    group: NDArray[Any]
    offsets: Integers = field(init=False)

    def __post_init__(self) -> None:
        count = len(mz := as_doubles(self.mz, "mz"))
        rt_min = as_doubles(self.rt_min, "rt_min", length=count)
        intensity = as_doubles(self.intensity, "intensity", length=count)
        if not (np.isfinite(mz) & (mz > 0)).all():
            raise ValueError("mz must be positive and finite")
        if not (np.isfinite(rt_min) & (rt_min >= 0)).all():
            raise ValueError("rt_min must be finite and not negative")
        if (np.isinf(intensity) | (intensity < 0)).any():
            raise ValueError("intensity must not be negative or infinite")
        group = _as_names(self.group, count)
        order = np.lexsort((mz, group))
        if ((np.diff(mz[order]) == 0) & (group[order][1:] == group[order][:-1])).any():
            order = np.lexsort((intensity, rt_min, mz, group))  # whatever order the rows had
        columns = {"mz": mz, "rt_min": rt_min, "intensity": intensity, "group": group}
        for name, column in columns.items():
            object.__setattr__(self, name, column[order])
        starts = np.flatnonzero(self.group[1:] != self.group[:-1]) + 1
        object.__setattr__(self, "offsets", np.r_[0, starts, count] if count else np.zeros(1, int))

    @classmethod
    def from_frame(
        cls, frame: "pd.DataFrame", *, time_unit: TimeUnit | None = None
    ) -> "Pseudospectra":
        """Take the columns ``mz, rt, into, pcgroup``, under these or other common titles.

        A title may state the unit, as in "rt (s)". Otherwise it is ``time_unit``, or by default
        minutes, or seconds if the times pass 200.
        """
        titles = [str(title) for title in frame.columns]
        places = find_columns(titles)
        mz, times, areas, groups = (frame.iloc[:, place] for place in places)
        if groups.isna().any():
            raise ValueError(f"column {groups.name!r} has an empty cell")
        mz, times, areas = (_numbers(column) for column in (mz, times, areas))
        unit = unit_in_title(titles[places[1]]) or time_unit
        return cls(mz, in_minutes(times, unit, groups.nunique()), areas, groups.to_numpy())

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        return f"Pseudospectra({len(self)} spectra, {len(self.mz)} peaks)"

    @property
    def ids(self) -> NDArray[Any]:
        """The name of each spectrum."""
        return self.group[self.offsets[:-1]]

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a peak, with the columns that MSdeCIpher reads."""
        import pandas as pd

        return pd.DataFrame(
            {"mz": self.mz, "rt": self.rt_min, "into": self.intensity, "pcgroup": self.group}
        )


def _as_names(value: Iterable[Any], count: int) -> NDArray[Any]:
    """Return integers if every name is one, so that 10 comes after 9, and texts otherwise."""
    names = np.asarray(value)
    if names.shape != (count,):
        raise ValueError(f"group must have {count} values")
    if names.dtype.kind not in "iuf":
        names = names.astype(str)
    try:
        with np.errstate(invalid="ignore"):
            whole = names.astype(np.int64)
    except (ValueError, OverflowError):
        return names
    return whole if (whole.astype(names.dtype) == names).all() else names.astype(str)


def _numbers(column: "pd.Series[Any]") -> Any:
    try:
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"column {column.name!r} must hold numbers") from None


def bare_title(title: str) -> str:
    """Reduce a column title to its letters and digits, without a unit of time."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", title.casefold()))


def unit_in_title(title: str) -> TimeUnit | None:
    """Return the unit that ends a title such as "rt (s)" or "rt_min"."""
    unit = _UNIT.search(title.casefold())
    return None if unit is None else "min" if unit[1] else "s"


def find_column(titles: Sequence[str], column: str) -> int | None:
    """Return the place of one of ``COLUMN_TITLES``, under any of its titles."""
    bare = [bare_title(title) for title in titles]
    return next((bare.index(title) for title in COLUMN_TITLES[column] if title in bare), None)


def find_columns(titles: Sequence[str], columns: Iterable[str] = COLUMN_TITLES) -> list[int]:
    """Return the places of columns that must be there: by default m/z, time, area and group."""
    places = []
    for column in columns:
        if (place := find_column(titles, column)) is None:
            raise ValueError(
                f"the column {column!r} is missing; a table of spectra needs "
                f"{', '.join(COLUMN_TITLES)}, but has {', '.join(titles[:8])[:80] or 'no header'}"
            )
        places.append(place)
    return places


def in_minutes(times: Doubles, unit: TimeUnit | None, spectra: int) -> Doubles:
    """Convert retention times. With no unit they are minutes, unless too long for a GC run."""
    if unit is not None:
        return times / 60 if as_choice(unit, "time_unit", ("min", "s")) == "s" else times
    if not (times > _LONGEST_RUN_MIN).any() or (
        np.nanmax(times) - np.nanmin(times) < 60 and spectra > _CROWDED_MINUTE
    ):
        return times
    warnings.warn(
        f"retention times reach {np.nanmax(times):g} and have no unit, so they are read as seconds",
        MzkernWarning,
        stacklevel=3,
    )
    return times / 60
