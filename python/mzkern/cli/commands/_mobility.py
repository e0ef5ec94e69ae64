"""``mzkern mobility``."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mzkern import io, plot
from mzkern._errors import InputError, MzkernWarning
from mzkern._progress import progress_bar
from mzkern.cli._batch import Batch, batch_options, folder_names, run_batch
from mzkern.cli._job import Outcome
from mzkern.cli._options import (
    COUNT,
    NOT_NEGATIVE,
    PATH,
    POSITIVE,
    input_files,
    output_folder,
    report_option,
    threads_option,
)
from mzkern.cli._reading import Reading, reading_options_without
from mzkern.cli._reports import Page
from mzkern.io import RUN_FORMATS, open_source, read_drift_table, write_factor_tables
from mzkern.signals import IonTraces, Run

if TYPE_CHECKING:
    from mzkern.workflows.mobility import Resolution, Validation, Window

_LISTED_APEXES = 12
_SURE = 0.9
_NOTABLE_SCATTER = 0.1  # sigmas


@click.command("mobility", epilog="Example: mzkern mobility run.mzML --time-range 630 690 -o out")
@input_files
@output_folder
@click.option(
    "--window",
    "windows",
    type=(float, float),
    multiple=True,
    metavar="LO HI",
    help="A range of drift time to resolve; may be repeated.  [default: around every apex]",
)
@click.option(
    "-k",
    "--components",
    "n_components",
    type=COUNT,
    metavar="K",
    help="Species in each window, background included.  [default: as the data supports]",
)
@click.option(
    "--method",
    type=click.Choice(["auto", "simplisma", "als", "shapes"]),
    default="auto",
    show_default=True,
    help="The paper's solver, constrained ALS, or the one for crowded windows.",
)
@click.option(
    "--offset",
    type=NOT_NEGATIVE,
    default=0.03,
    show_default=True,
    help="SIMPLISMA's noise level, as a share of the largest mean intensity.",
)
@click.option("--low-energy", type=PATH, metavar="FILE", help="The precursors, if FILE lacks them.")
@click.option(
    "--reference",
    "references",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="A pure compound to run the paper's three tests against; may be repeated.",
)
@click.option(
    "--peak-sigma",
    type=POSITIVE,
    metavar="SIGMA",
    help="Of one species, from a standard; wider peaks are flagged.  [default: from the data]",
)
@click.option(
    "--ppm",
    type=click.FloatRange(min=0.1),
    default=25.0,
    show_default=True,
    help="Points this near to a mass peak make one channel. Matrix tables keep their columns.",
)
@report_option
@threads_option
@reading_options_without("ppm", "da", "min_scans")
@batch_options
def command(files: tuple[Path, ...], output: Path, batch: Batch, **settings: Any) -> None:
    """Resolve ions that drift together into their own profiles and spectra."""
    if settings["low_energy"] and len(files) > 1:
        raise click.UsageError("--low-energy belongs to one FILE, but there are several")
    run_batch("mobility", analyse, files, output, settings, batch)


def analyse(
    path: Path,
    *,
    folder: Path,
    windows: Sequence[tuple[float, float]],
    low_energy: Path | None,
    references: Sequence[Path],
    ppm: float,
    reading: Reading,
    **settings: Any,
) -> Outcome:
    """Resolve one file."""
    from mzkern.workflows import mobility

    high, low = _read(path, reading, ppm)
    if low_energy is not None:
        only, lower = _read(low_energy, reading, ppm)
        low = lower or only
    # A pure compound is a run of its own, so the sample's retention times do not apply to it.
    untimed = dataclasses.replace(reading, time_range=None)
    pure = [_read(reference, untimed, ppm)[0] for reference in references]
    with progress_bar("windows") as update:
        result = mobility.resolve(
            high, low_energy=low, windows=windows or None, callback=update, **settings
        )
    named = dict(zip(folder_names(references), pure, strict=True))
    validation = mobility.validate(result, named, ppm=2 * ppm) if named else None
    return write_results(result, validation, folder, path.name)


def _read(path: Path, reading: Reading, ppm: float) -> tuple[IonTraces, IonTraces | None]:
    """Return the high- and the low-energy matrix, or the only one and None."""
    from mzkern.workflows.mobility import drift_traces

    source = open_source(path)
    kind = source.kind
    content: Run | IonTraces
    if kind in RUN_FORMATS:
        content = io.read_run(source, progress=True)
    elif kind == "table":
        content = read_drift_table(source, progress=True, **reading.of_columns())
    else:
        content = io.read_traces(source)
    of_ions = dataclasses.replace(reading, time_range=None)
    if isinstance(content, IonTraces):
        if reading.time_range is not None:
            message = f"{path.name} has no retention times, so --time-range does not apply to it"
            warnings.warn(message, MzkernWarning, stacklevel=2)
        return of_ions.apply_to_traces(content, path), None
    try:
        high, low = drift_traces(content.select(**reading.of_scans()), ppm=ppm)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    return of_ions.apply_to_traces(high, path), low


def write_results(
    result: "Resolution",
    validation: "Validation | None",
    folder: Path,
    source: str,
) -> Outcome:
    """Write the tables."""
    traces = result.traces
    for table in ("components", "windows", "peaks", "products"):
        io.write_table(result.to_columns(table), folder / f"{table}.csv")
    write_factor_tables(
        folder, traces.axis_title, traces.axis, result.profiles, traces.mz, result.spectra
    )
    io.write_mgf(result.to_spectra(), folder / "spectra.mgf")
    if validation is not None:
        io.write_table(validation.to_columns(), folder / "validation.csv")
    title = f"Mobility deconvolution of {source}"
    page = Page(
        folder,
        lambda figures: plot.mobility.report(result, validation, title=title, figures=figures),
    )
    automatic = {"windows": result.windows, "reading": traces.metadata}
    return Outcome("\n".join(_summarise(result, validation)), automatic, [page])


def _remarks(result: "Resolution", window: "Window", unit: str) -> Iterator[str]:
    if window.saturated:
        yield f"allowed for dead time, which costs the tallest point {window.dead_time_loss:.0%}"
    if window.arrival_spread:
        yield f"allowed for the heaviest ion arriving {window.arrival_spread:+.3g}{unit} later"
    if window.scatter > _NOTABLE_SCATTER:
        yield f"ions of one component scatter by {window.scatter:.2g} sigma, and may hide a species"
    doubtful = [c for c in result.components if c.window == window.window and c.confidence < _SURE]
    if doubtful:
        listed = ", ".join(f"{c.component} ({c.confidence:.2f})" for c in doubtful)
        yield f"components that may be no species of their own, with their confidence: {listed}"


def _summarise(result: "Resolution", validation: "Validation | None") -> list[str]:
    unit = f" {result.traces.axis_unit}".rstrip()
    lines = [f"Components: {len(result.components)}; windows: {len(result.windows)}"]
    for window in result.windows:
        apexes = [f"{c.apex:.5g}" for c in result.components if c.window == window.window]
        listed = f", at {', '.join(apexes)}" if len(apexes) <= _LISTED_APEXES else ""
        wide = sum(peak.too_wide for peak in result.peaks if peak.window == window.window)
        lines.append(
            f"  {window.low:.5g} to {window.high:.5g}{unit}: {len(apexes)} by {window.method} "
            f"({window.reason}){listed}" + (f"; ions too wide for one species: {wide}" * bool(wide))
        )
        lines += [f"    {remark}" for remark in _remarks(result, window, unit)]
    lines += [
        f"  {verdict.reference}: {'passes' if verdict.passed else 'fails'} the paper's tests"
        + (f" as component {verdict.component}, R {verdict.match:.2f}" * bool(verdict.component))
        for verdict in (validation.verdicts if validation else ())
    ]
    return lines
