"""Turns any readable file into a Zarr store."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from mzkern._errors import InputError, MzkernWarning
from mzkern._progress import progress_bar
from mzkern._typing import PathLike
from mzkern.io._detect import open_source
from mzkern.io._files import Source, as_path
from mzkern.io._read import RUN_FORMATS, monitored_traces, read_run, read_whole
from mzkern.io._selection import Options, Selection
from mzkern.io._text import read_text
from mzkern.io.libraries import read_pseudospectra, read_spectra
from mzkern.io.store import (
    EMPTY_CELLS_KEY,
    PIXEL_AXES,
    StoredScans,
    StoreWriter,
    new_store,
    write_scans,
)
from mzkern.io.tables import read_rows
from mzkern.signals import IonTraces, PeakList, Run, TraceStream, stream_traces

# Large enough that opening a file costs little beside it, small enough to hold several at once.
_CHUNK_BYTES = 16_000_000


def convert(
    path: PathLike, target: PathLike, *, progress: bool = False, **options: Unpack[Options]
) -> None:
    """Stream a file into a Zarr store, which every reader takes in its place and xarray opens.

    A run keeps its scans beside its ion traces. The options are those of ``read_traces``. The
    store appears whole or not at all, and replaces only an earlier store that nobody has changed.
    """
    write_store(as_path(path), as_path(target), Selection(**options), progress, {})


def write_store(
    path: Path, target: Path, selection: Selection, progress: bool, origin: Mapping[str, Any]
) -> None:
    """Convert a file, and note ``origin`` among the attributes."""
    source = open_source(path)
    kind = source.kind
    if path.resolve().is_relative_to(target.resolve()):
        raise ValueError(f"{target}: the store would replace its own input")
    with new_store(target) as writer:
        if monitored := monitored_traces(source, selection):
            attributes = store_traces(writer, TraceStream.of(monitored), path, progress)
        elif kind in RUN_FORMATS:
            attributes = _write_run(writer, source, selection, progress)
        elif kind in ("msp", "mgf"):
            attributes = _write_library(writer, source, selection) | {"kind": kind}
        elif source.store and kind == "zarr":
            stream = source.store.traces(math.nan)
            scans, ions = selection.masks(stream, path)
            of_table = EMPTY_CELLS_KEY in source.store.attributes
            taken = stream.take(scans=scans, ions=ions)
            attributes = store_traces(writer, taken, path, progress, of_table=of_table)
        else:
            attributes = _write_table_or_array(writer, source, selection, progress)
        writer.finish({**attributes, "origin": origin})


def _write_run(
    writer: StoreWriter, source: Source, selection: Selection, progress: bool
) -> dict[str, Any]:
    path = source.path
    if not write_scans(writer, read_run(source, progress=progress, **selection.of_scans())):
        raise InputError(f"{path}: there is no scan to convert")
    run = Run(StoredScans(writer.so_far(), progress), name=str(path))  # faster than parsing again
    try:
        with stream_traces(run, **selection.of_ions()) as stream:
            return store_traces(writer, stream, path, progress) | {"kind": "run"}
    except InputError as error:
        message = f"the store holds the scans but no ion traces: {error}"
        warnings.warn(message, MzkernWarning, stacklevel=4)
        return {"kind": "run"}


def store_traces(
    writer: StoreWriter, stream: TraceStream, path: Path, progress: bool, *, of_table: bool = False
) -> dict[str, Any]:
    """Write the matrix and its axes. The NaN ``of_table`` are its empty cells, and are counted."""
    scans, ions = stream.shape
    writer.vector("mz", "ion", stream.mz)
    writer.vector("axis", "scan", stream.axis, long_name=stream.axis_name, unit=stream.axis_unit)
    coordinates = ["mz", "axis"]
    if any(stream.labels):
        writer.vector("label", "ion", stream.labels)
        coordinates.append("label")
    if stream.pixels is not None:
        for name, values in zip(PIXEL_AXES, stream.pixels.T, strict=True):
            writer.vector(name, "scan", values)
        coordinates += PIXEL_AXES

    dtype = stream.read(0, 1).dtype.newbyteorder("=")
    rows = min(max(_CHUNK_BYTES // (ions * dtype.itemsize), 1), scans)
    attributes = {"coordinates": " ".join(coordinates)}  # how xarray learns of them
    matrix = writer.create(
        "intensity", ["scan", "ion"], dtype, (scans, ions), (rows, ions), attributes
    )
    empty = 0
    with progress_bar(path.name, scans, "scan", shown=progress) as report:
        for number, block in enumerate(stream.blocks(rows)):
            matrix[number * rows : number * rows + len(block)] = block
            empty += int(np.isnan(block).sum()) if of_table else 0
            report(number * rows + len(block))
    if empty == scans * ions:
        raise InputError(f"{path}: there are no intensities, on any line")
    fields = ("axis_name", "axis_unit", "polarity")
    return {
        "kind": "traces",
        "metadata": dict(stream.metadata),
        **({EMPTY_CELLS_KEY: empty} if empty else {}),
        **{name: getattr(stream, name) for name in fields},
    }


def _write_table_or_array(
    writer: StoreWriter, source: Source, selection: Selection, progress: bool
) -> dict[str, Any]:
    path, kind, columns = source.path, source.kind, selection.of_columns()
    names_a_column = any(column is not None for column in columns.values())
    selection = dataclasses.replace(selection, mz_column=None, intensity_column=None)
    try:
        content = read_whole(source, missing=math.nan, progress=progress, **columns)
    except InputError as error:
        if names_a_column:
            raise
        try:
            grouped = read_pseudospectra(source)
        except InputError:
            raise error from None
        content = PeakList(grouped.mz, grouped.intensity)
    if isinstance(content, IonTraces):
        stream = TraceStream.of(selection.apply_to_traces(content, path))
        return store_traces(writer, stream, path, progress, of_table=kind == "table")
    if kind == "table" and not names_a_column:
        text = "\n".join(read_rows(source).raw)
    else:
        rows = zip(content.mz.tolist(), content.intensity.tolist(), strict=True)
        text = "\n".join(["mz,intensity", *(f"{mz!r},{height!r}" for mz, height in rows)])
    _write_peaks(writer, content, text + "\n", path, selection)
    return {"kind": "table"}


def _write_library(writer: StoreWriter, source: Source, selection: Selection) -> dict[str, Any]:
    spectra = read_spectra(source)
    peaks = PeakList(
        np.concatenate([spectrum.mz for spectrum in spectra]),
        np.concatenate([spectrum.intensity for spectrum in spectra]),
    )
    _write_peaks(writer, peaks, read_text(source), source.path, selection)
    writer.vector("spectrum", "ion", np.repeat(np.arange(len(spectra)), list(map(len, spectra))))
    return {}


def _write_peaks(
    writer: StoreWriter, peaks: PeakList, text: str, path: Path, selection: Selection
) -> None:
    """Each command looks for other columns in such a file, so all of its text is kept too."""
    if not selection.is_everything:
        raise InputError(f"{path}: a peak list is stored whole; select from it when you read it")
    writer.vector("mz", "ion", peaks.mz)
    writer.vector("intensity", "ion", peaks.intensity, coordinates="mz")
    writer.vector("source/text", "byte", np.frombuffer(text.encode(), np.uint8))
