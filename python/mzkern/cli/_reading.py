"""The options that choose the scans and ions of an input, which the commands share."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import click

from mzkern import io
from mzkern._typing import PathLike
from mzkern.cli._options import COUNT, NOT_NEGATIVE, POSITIVE
from mzkern.io import Selection
from mzkern.signals import IonTraces, PeakList, Run, SparseTraces

_Command = Callable[..., None]

# The tolerances have long flags, because --ppm is that of the formula search in some commands.
_OPTIONS: dict[str, tuple[str, dict[str, Any], str]] = {
    "polarity": (
        "--polarity",
        {"type": click.Choice(["positive", "negative"])},
        "The scans to use if the run switches polarity.",
    ),
    "ms_level": (
        "--ms-level",
        {"type": COUNT, "metavar": "N"},
        "The MS level of the scans to use.  [default: the lowest]",
    ),
    "function": (
        "--function",
        {"type": COUNT, "metavar": "N"},
        "The Waters function to use.  [default: the first]",
    ),
    "scan_kind": (
        "--scan-kind",
        {"type": COUNT, "metavar": "N"},
        "The kind of scan to use if the run mixes several; a warning lists them.  [default: 1]",
    ),
    "time_range": (
        "--time-range",
        {"type": (float, float), "metavar": "LO HI"},
        "Use only the scans between these times, in seconds.",
    ),
    "mz_range": (
        "--mz-range",
        {"type": (float, float), "metavar": "LO HI"},
        "Use only the ions between these m/z values.",
    ),
    "ppm": (
        "--trace-ppm",
        {"type": POSITIVE, "metavar": "PPM"},
        "How far one ion's m/z may stray from scan to scan.  [default: estimated]",
    ),
    "da": (
        "--trace-da",
        {"type": POSITIVE, "metavar": "DA"},
        "The same in Da, as for unit resolution. With both, the larger holds.",
    ),
    "min_scans": (
        "--min-scans",
        {"type": COUNT, "metavar": "N"},
        "Keep ions seen in so many scans.  [default: more often than noise]",
    ),
    "threshold": (
        "--min-intensity",
        {"type": NOT_NEGATIVE, "default": 0.0, "metavar": "I"},
        "Keep ions that reach this intensity in some scan.",
    ),
    "max_ions": (
        "--max-ions",
        {"type": COUNT, "metavar": "N"},
        "Keep only the most intense ions.",
    ),
    "mz_column": (
        "--mz-column",
        {"metavar": "TITLE"},
        "A table's column of m/z values, by title or by number from 1.  [default: by its title]",
    ),
    "intensity_column": (
        "--intensity-column",
        {"metavar": "TITLE"},
        "The same for the intensities, such as one sample of a feature table.",
    ),
}


@dataclass(frozen=True)
class Reading(Selection):
    """How a command reads its input: as the options say, with a progress bar on a terminal."""

    def options(self) -> dict[str, Any]:
        """Return the keyword arguments of ``read_traces``, ``read_peaks`` and ``open_traces``."""
        return {**dataclasses.asdict(self), "progress": True}

    def traces(self, path: PathLike | Sequence[PathLike]) -> IonTraces:
        return io.read_traces(path, threads=_threads(), **self.options())

    def peaks(self, path: PathLike, *, centroid: bool = False) -> PeakList:
        return io.read_peaks(path, centroid=centroid, threads=_threads(), **self.options())

    def points(self, path: PathLike, *, threads: int | None = None) -> SparseTraces:
        return io.read_points(path, threads=threads or _threads(), **self.options())

    def run(self, path: PathLike) -> Run:
        return io.read_run(path, progress=True, threads=_threads(), **self.of_scans())


def _threads() -> int | None:
    """Return the ``--threads`` of the running command, if it has that option."""
    context = click.get_current_context(silent=True)
    return context.params.get("threads") if context else None


def reading_options_without(*left_out: str) -> Callable[[_Command], _Command]:
    """As ``reading_options``, less the named fields of ``Reading``."""
    return functools.partial(_add_options, names=[n for n in _OPTIONS if n not in left_out])


def reading_options(command: _Command) -> _Command:
    """Add the options, which reach the command as one argument, ``reading``."""
    return _add_options(command, _OPTIONS)


def _add_options(command: _Command, names: Collection[str]) -> _Command:
    @functools.wraps(command)
    def with_reading(**arguments: Any) -> None:
        reading = Reading(**{name: arguments.pop(f"reading_{name}") for name in names})
        command(reading=reading, **arguments)

    decorated: _Command = with_reading
    for name in reversed(list(names)):
        flag, settings, text = _OPTIONS[name]
        decorated = click.option(flag, f"reading_{name}", help=text, **settings)(decorated)
    return decorated
