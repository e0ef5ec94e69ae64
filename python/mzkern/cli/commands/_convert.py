"""``mzkern convert``."""

from pathlib import Path
from typing import Any

import click

from mzkern.cli._batch import Batch, batch_options, distinct, run_alone, run_many
from mzkern.cli._job import Job, Outcome, noting_warnings
from mzkern.cli._messages import BAD_INPUT
from mzkern.cli._options import PATH, input_files
from mzkern.cli._reading import Reading, reading_options
from mzkern.cli._subfolders import Group, claimed_subfolders
from mzkern.io import Store, attributes_of, write_store
from mzkern.io.store import is_as_written


@click.command("convert", epilog="Example: mzkern convert run.mzML run.zarr")
@input_files
@click.argument("target", metavar="OUT.zarr", type=PATH)
@reading_options
@batch_options
def command(files: tuple[Path, ...], target: Path, reading: Reading, batch: Batch) -> None:
    """Stream a file into a Zarr store, which every command reads and xarray opens.

    With several files, the last argument is a folder, which gets a store for each.
    """

    def job(group: Group, store: Path) -> Job:
        return _Conversion("convert", _describe, group, store, {"reading": reading})

    groups = distinct(files)
    if len(groups) == 1 and not batch.subfolder:
        run_alone(job(groups[0], target), batch)
        return
    if target.is_file() or attributes_of(target):
        raise ValueError(f"{target}: with several files, the last argument must be a folder")
    with claimed_subfolders(target, groups, suffix=".zarr", record_of=_origin_of) as stores:
        _refuse_inputs_within(stores, files)
        jobs = list(map(job, groups, stores))
        if len(run_many(jobs, batch)) < len(jobs):
            raise click.exceptions.Exit(BAD_INPUT)


def _refuse_inputs_within(stores: list[Path], files: tuple[Path, ...]) -> None:
    places = {store.resolve() for store in stores}
    for file in files:
        if not places.isdisjoint(file.resolve().parents):
            raise ValueError(f"{file}: this input lies in a store that would be replaced")


def _origin_of(store: Path) -> dict[str, Any]:
    return dict(attributes_of(store).get("origin", {}))


class _Conversion(Job):
    """A job whose folder is the store itself, with the record among its attributes."""

    def is_finished(self) -> bool:
        return _origin_of(self.folder) == self.description() and is_as_written(self.folder)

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
