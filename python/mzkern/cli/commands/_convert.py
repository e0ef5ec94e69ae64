"""``mzkern convert``."""

from pathlib import Path

import click

from mzkern.cli._batch import Batch, batch_options, folder_names, run_jobs
from mzkern.cli._job import Job, Outcome, noting_warnings
from mzkern.cli._options import PATH, input_files
from mzkern.cli._reading import Reading, reading_options
from mzkern.io import Store, attributes_of, write_store


@click.command("convert")
@input_files
@click.argument("target", metavar="OUT.zarr", type=PATH)
@reading_options
@batch_options
def command(files: tuple[Path, ...], target: Path, reading: Reading, batch: Batch) -> None:
    """Stream a file into a Zarr store, which every command reads and xarray opens.

    With several files, the last argument is a folder, which gets a store for each.
    """
    files = tuple(dict.fromkeys(files))
    if len(files) > 1 and (target.is_file() or attributes_of(target)):
        raise ValueError(f"{target}: with several files, the last argument must be a folder")
    stores = [target / f"{name}.zarr" for name in folder_names(files)] if files[1:] else [target]
    jobs = [
        _Conversion("convert", _describe, (file,), store, {"reading": reading})
        for file, store in zip(files, stores, strict=True)
    ]
    run_jobs(jobs, batch)


class _Conversion(Job):
    """A job whose folder is the store itself, with the record among its attributes."""

    def is_finished(self) -> bool:
        return bool(attributes_of(self.folder).get("origin") == self.description())

    def run(self) -> tuple[str, list[str]]:
        with noting_warnings() as notes:
            reading = self.settings["reading"]
            write_store(self.inputs[0], self.folder, reading, True, self.description())
        return self.analyse(self.folder).summary, notes


def _describe(path: Path) -> Outcome:
    store, parts = Store(path), []
    if store.has("axis"):
        parts.append("{:,} scans x {:,} ions".format(*store.matrix().shape))
    if store.has("scans/time"):
        parts.append(f"{len(store.array('scans/time')):,} original scans")
    if store.has("source/text"):
        parts.append(f"{len(store.array('mz')):,} peaks")
    return Outcome(f"Stored {' and '.join(parts)}")
