"""One analysis, from its input files to its output folder."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mzkern._errors import InputError, MzkernWarning
from mzkern._reads import noting_reads
from mzkern.cli._inputs import describe_input, paths_in
from mzkern.cli._output import staged_folder
from mzkern.cli._record import describe_run, read_record, recorded_outputs, write_record
from mzkern.cli._reports import Page

if TYPE_CHECKING:
    from mzkern.plot import Report

_OF_REPORTS = ("report", "figures")  # the settings that the job acts on itself


@dataclass(frozen=True)
class Outcome:
    """What an analysis tells: a few lines for the terminal, each choice that it made, and reports.

    ``held`` keeps open what those reports read from.
    """

    summary: str
    automatic: Mapping[str, Any] = field(default_factory=dict)
    pages: Sequence[Page] = ()
    held: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)


@dataclass(frozen=True)
class Job:
    """A call of ``analyse(*inputs, folder=..., **settings)``, which may run in another process.

    Attributes:
        others: Files in the folder that the rest of the batch reads.
        wait_seconds: How long to wait if another run is writing to the folder.
    """

    command: str
    analyse: Callable[..., Outcome]
    inputs: tuple[Path, ...]
    folder: Path
    settings: Mapping[str, Any]
    others: tuple[Path, ...] = ()
    wait_seconds: float = 0.0

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.inputs))

    def reads(self) -> list[Path]:
        """List the files that the inputs and the settings name."""
        return list(paths_in([self.inputs, self.settings]))

    def is_finished(self) -> bool:
        """Tell whether the folder holds the whole result of these very inputs and settings."""
        record = read_record(self.folder)
        return (
            all(record.get(key) == value for key, value in self.description().items())
            and all(recorded_outputs(self.folder).values())
            and all(describe_input(Path(x["path"])) == x for x in record.get("also_read", ()))
        )

    def run(self) -> tuple[str, list[str]]:
        """Fill the folder, whole or not at all. Return the summary and the warnings."""
        description, named = self.description(), self.reads()
        staging = staged_folder(self.folder, [*named, *self.others], wait_seconds=self.wait_seconds)
        with noting_warnings() as backups, noting_reads() as read, staging as stage:
            with noting_warnings() as notes:
                outcome = self._analyse_into(stage)
                reports = self._reports_of(outcome)
            for folder, report in reports.items():
                report.add_warnings(notes)
                report.write(folder)
            also_read = _not_within(read, [*named, stage])
            write_record(
                stage, description, automatic=outcome.automatic, warnings=notes, also_read=also_read
            )
        return outcome.summary, notes + backups

    def description(self) -> dict[str, Any]:
        """Return what is asked for, as it is recorded."""
        return describe_run(self.command, self.inputs, self.settings)

    def _reports_of(self, outcome: Outcome) -> dict[Path, "Report"]:
        wanted, figures = (self.settings.get(name, True) for name in _OF_REPORTS)
        with outcome.held:
            return {page.folder: page.made(figures=figures) for page in outcome.pages if wanted}

    def _analyse_into(self, stage: Path) -> Outcome:
        own = {name: value for name, value in self.settings.items() if name not in _OF_REPORTS}
        try:
            return self.analyse(*self.inputs, folder=stage, **own)
        except ValueError as error:
            if isinstance(error, InputError) or not self.inputs:
                raise
            raise InputError(f"{self.name}: {error}") from error  # workflows know no file names


def _not_within(paths: Iterable[Path], places: Iterable[Path]) -> list[Path]:
    known = {place.absolute() for place in places}
    return sorted(path for path in paths if known.isdisjoint([path, *path.parents]))


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list, which after the block holds the text of each warning once."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MzkernWarning)
        yield notes
    notes.extend(dict.fromkeys(str(warning.message) for warning in caught))
