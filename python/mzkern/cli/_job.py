"""One analysis, from its input files to its output folder."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mzkern._errors import InputError, MzkernWarning
from mzkern._extras import is_installed
from mzkern.cli import _output


@dataclass(frozen=True)
class Outcome:
    """What an analysis tells: a few lines for the terminal, and each choice that it made itself."""

    summary: str
    automatic: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """A call of ``analyse(*inputs, folder=..., **settings)``, which may run in another process."""

    command: str
    analyse: Callable[..., Outcome]
    inputs: tuple[Path, ...]
    folder: Path
    settings: Mapping[str, Any]

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.inputs))

    def is_finished(self) -> bool:
        """Tell whether the folder holds the whole result of these very inputs and settings."""
        record = _output.read_record(self.folder)
        return all(record.get(key) == value for key, value in self.description().items()) and all(
            (self.folder / name).is_file() for name in _output.recorded_outputs(self.folder)
        )

    def run(self) -> tuple[str, list[str]]:
        """Fill the folder, whole or not at all. Return the summary and the warnings."""
        description = self.description()
        read = [*self.inputs, *(path for path in self.settings.values() if isinstance(path, Path))]
        with _output.staged_folder(self.folder, read) as stage:
            with noting_warnings() as notes:
                outcome = self._analyse_into(stage)
            _output.write_record(stage, description, automatic=outcome.automatic, warnings=notes)
        return outcome.summary, notes

    def description(self) -> dict[str, Any]:
        """Return what is asked for, as it is recorded."""
        return _output.describe_run(self.command, self.inputs, self.settings)

    def _analyse_into(self, stage: Path) -> Outcome:
        try:
            return self.analyse(*self.inputs, folder=stage, **self.settings)
        except ValueError as error:
            if isinstance(error, InputError) or not self.inputs:
                raise
            raise InputError(f"{self.name}: {error}") from error  # workflows know no file names


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list, which after the block holds the text of each warning once."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MzkernWarning)
        yield notes
    notes.extend(dict.fromkeys(str(warning.message) for warning in caught))


def can_draw() -> bool:
    """Tell whether figures can be drawn, and warn if they cannot."""
    if is_installed("matplotlib"):
        return True
    warnings.warn(
        "figures and report.html need matplotlib: install mzkern with its 'plot' extra",
        MzkernWarning,
        stacklevel=2,
    )
    return False
