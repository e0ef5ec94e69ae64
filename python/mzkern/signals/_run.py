"""A run: scans that are read when they are needed, as often as they are needed."""

import copy
import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from mzkern._arguments import as_integer
from mzkern.signals._checks import Polarity, Range, as_polarity, as_range
from mzkern.signals._scan import Scan

if TYPE_CHECKING:
    import pandas as pd

ScanTest: TypeAlias = Callable[[Scan], bool]


class ScanSource(ABC):
    """Where the scans of a run come from; each file format has one."""

    @abstractmethod
    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        """Yield the scans that pass, testing each one before its points are decoded."""

    def scans_between(self, wanted: ScanTest, start: float, end: float) -> Iterator[Scan]:
        """As ``scans``, where none passes outside these times. A source with an index gains."""
        return self.scans(wanted)


@dataclass(frozen=True)
class _InMemory(ScanSource):
    held: tuple[Scan, ...]

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        return filter(wanted, self.held)


@dataclass(frozen=True)
class _Selection:
    ms_level: int | None
    polarity: Polarity | None
    times: tuple[float, float] | None
    function: int | None

    def __call__(self, scan: Scan) -> bool:
        return (
            self.ms_level in (None, scan.ms_level)
            and (self.polarity is None or scan.polarity in (None, self.polarity))
            and (self.times is None or self.times[0] <= scan.time <= self.times[1])
            and self.function in (None, scan.function)
        )


class Run:
    """The scans of one acquisition, in file order. Each loop over it reads them anew.

    ``Run(scans)`` holds scans that are already in memory; ``mzkern.io.read_run`` streams a file.
    ``name`` is the file, or empty.
    """

    def __init__(self, scans: Iterable[Scan] | ScanSource, *, name: str = "") -> None:
        if not isinstance(scans, ScanSource):
            scans = _InMemory(tuple(scans))
            if not all(isinstance(scan, Scan) for scan in scans.held):
                raise TypeError("scans must hold only Scan objects")
        self.name = name
        self._source = scans
        self._tests: tuple[ScanTest, ...] = ()
        self._mz_range = self._times = (-math.inf, math.inf)

    def __repr__(self) -> str:
        return f"Run({self.name!r})" if self.name else "Run(in memory)"

    def __iter__(self) -> Iterator[Scan]:
        wanted = self._tests[0] if len(self._tests) == 1 else self._passes
        if self._times == (-math.inf, math.inf):
            scans = self._source.scans(wanted)
        else:
            scans = self._source.scans_between(wanted, *self._times)
        if self._mz_range == (-math.inf, math.inf):
            return scans
        return (scan.between(*self._mz_range) for scan in scans)

    def _passes(self, scan: Scan) -> bool:
        return not self._tests or all(test(scan) for test in self._tests)

    def uncropped(self) -> tuple["Run", tuple[float, float] | None]:
        """Return the run without its m/z range, and that range if it has one."""
        whole = copy.copy(self)
        whole._mz_range = (-math.inf, math.inf)
        return whole, None if self._mz_range == whole._mz_range else self._mz_range

    def why_empty(self) -> str:
        """Say what the run holds, for the error when a selection leaves no scan."""
        times: list[float] = []
        held: dict[str, set[object]] = {"ms_level": set(), "polarity": set(), "function": set()}

        def note(scan: Scan) -> bool:
            times[:] = [min(*times, scan.time), max(*times, scan.time)] if times else [scan.time]
            if math.isnan(times[0]):
                times.clear()
            for name, values in held.items():
                values.add(getattr(scan, name))
            return False

        for _ in self._source.scans(note):
            pass
        if not held["ms_level"]:
            return "there are no mass spectra"
        facts = [f"times from {times[0]:g} to {times[-1]:g} s" if times else "no times"]
        for name, values in held.items():
            if listed := ", ".join(sorted(map(str, values - {None}))):
                facts.append(f"{name.replace('ms_', 'MS ')} {listed}")
        return f"there are no mass spectra that match the selection; the run has {'; '.join(facts)}"

    def select(
        self,
        *,
        ms_level: int | None = None,
        polarity: Polarity | None = None,
        time_range: Range | None = None,
        mz_range: Range | None = None,
        function: int | None = None,
        where: ScanTest | None = None,
    ) -> "Run":
        """Return a narrower run. Nothing is read yet, and scans left out are never decoded.

        Ranges include their ends, and None leaves an end open. ``time_range`` is in seconds and
        leaves out scans with no time. A scan of unknown polarity passes for either.
        ``where`` is any further test of a scan's metadata; the points may not be there yet.
        """
        selection = _Selection(
            None if ms_level is None else as_integer(ms_level, "ms_level", minimum=1),
            as_polarity(polarity),
            None if time_range is None else as_range(time_range, "time_range"),
            None if function is None else as_integer(function, "function"),
        )
        low, high = as_range(mz_range, "mz_range")
        narrowed = copy.copy(self)
        narrowed._tests += (selection,) if selection != _Selection(None, None, None, None) else ()
        narrowed._tests += (where,) if where else ()
        narrowed._times = selection.times or self._times
        narrowed._mz_range = (max(low, self._mz_range[0]), min(high, self._mz_range[1]))
        return narrowed

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a scan: its metadata, number of points and summed intensity."""
        import pandas as pd

        fields = [field.name for field in dataclasses.fields(Scan)]
        names = [name for name in fields if name not in ("mz", "intensity", "mobility")]
        rows = [
            [
                *(getattr(scan, name) for name in names),
                scan.mobility if isinstance(scan.mobility, float | int) else math.nan,
                len(scan.mz),
                scan.intensity.sum(),
            ]
            for scan in self
        ]
        frame = pd.DataFrame(rows, columns=[*names, "mobility", "points", "total_intensity"])
        last = fields[fields.index("id") + 1 :]  # columns keep their places when fields are added
        return frame[[*frame.columns.drop(last), *last]]
