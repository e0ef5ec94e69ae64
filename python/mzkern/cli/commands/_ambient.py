"""`mzkern ambient`: removes a run's background and writes a spectrum for each compound."""

import dataclasses
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from mzkern import plot
from mzkern._errors import MzkernWarning
from mzkern.cli._batch import Batch, batch_options, run_batch
from mzkern.cli._job import Outcome
from mzkern.cli._options import (
    COUNT,
    NOT_NEGATIVE,
    PATH,
    POSITIVE,
    input_files,
    output_folder,
    report_option,
)
from mzkern.cli._reading import Reading, reading_options_without
from mzkern.cli._record import read_record
from mzkern.cli._reports import Page

if TYPE_CHECKING:
    from mzkern.workflows.ambient import AmbientResult, RunAreas


@click.command(
    "ambient",
    context_settings={"show_default": True},
    epilog="Example: mzkern ambient a.mzML b.mzML --blank-run solvent.mzML -o out",
)
@input_files
@output_folder
@click.option(
    "--reference",
    metavar="MZ",
    type=POSITIVE,
    help="An ion of the sample.  [default: the one that rises most]",
)
@click.option(
    "--window",
    metavar="S",
    type=POSITIVE,
    help="Ions that lag by more seconds are background.  [default: from the reference's width, "
    "and ions with an event of their own are spared]",
)
@click.option(
    "--lowpass",
    metavar="HZ",
    type=NOT_NEGATIVE,
    help="The filter on the correlograms; 0 for none.  [default: 1/16 of the scan rate]",
)
@click.option(
    "--rule",
    type=click.Choice(["rise", "paper"]),
    default="rise",
    help="Keep ions that rise above the blank, or go by the window alone.",
)
@click.option(
    "--blank",
    metavar="LO HI",
    type=(float, float),
    help="Seconds in which no sample was there.  [default: before the first event]",
)
@click.option(
    "--blank-run",
    metavar="FILE",
    type=PATH,
    help="A run without the sample. What does not reach 3 times its height there is background.",
)
@click.option(
    "--replicates",
    metavar="N",
    type=COUNT,
    help="In samples.csv, so many consecutive runs, or events of a single run, are one sample.  "
    "[default: all]",
)
@click.option(
    "--grouping",
    type=click.Choice(["pairs", "lag"]),
    default="pairs",
    help="Compare all pairs, with no reference; or group by lag, then by symmetry index.",
)
@click.option(
    "--shape-tolerance",
    metavar="SHARE",
    type=POSITIVE,
    help="With pairs: how far a group's traces may differ beyond their noise.  [default: 0.05, "
    "and more if even the likest ions differ]",
)
@click.option(
    "--lag-tolerance",
    metavar="S",
    type=NOT_NEGATIVE,
    help="With lag: how far a group's lags may differ.  [default: 2% of the reference's width]",
)
@click.option(
    "--symmetry-threshold",
    metavar="INDEX",
    type=click.FloatRange(0, 1),
    help="With lag: where groups are split; 1 for never.  [default: between two clusters]",
)
@click.option(
    "--threshold",
    metavar="I",
    type=NOT_NEGATIVE,
    default=0.0,
    help="Leave out peaks below this intensity in the time-averaged spectrum.",
)
@click.option(
    "--intensity",
    type=click.Choice(["mean", "max"]),
    default="mean",
    help="Each ion's intensity in the outputs: its mean or its maximum over the scans.",
)
@click.option(
    "--elements", metavar="BOUNDS", help='Give each main ion a formula within "C0-40 H0-80 N0-6 O".'
)
@click.option(
    "--ppm", "formula_ppm", metavar="PPM", type=POSITIVE, default=5.0, help="For those formulas."
)
@click.option("--split-events", is_flag=True, help="Also analyse each sample introduction apart.")
@report_option
@reading_options_without("threshold")
@batch_options
def command(files: tuple[Path, ...], output: Path, batch: Batch, **settings: Any) -> None:
    """Remove the background and split a run into single-compound spectra.

    FILES are runs or matrix tables of ambient MS, flow injection, PTR-MS or LC-MS. The outputs are
    ions.csv, groups.csv, groups.msp, events.csv, samples.csv, figures and report.html.
    """
    if len(files) > 1 and len(files) % (settings["replicates"] or 1):
        raise ValueError(
            f"{len(files)} runs are no whole sets of {settings['replicates']} replicates"
        )
    run_batch("ambient", analyse, files, output, settings, batch, combine=compare)


def analyse(
    path: Path,
    *,
    folder: Path,
    reading: Reading,
    split_events: bool,
    blank_run: Path | None,
    replicates: int | None,
    **options: Any,
) -> Outcome:
    """Analyse one file into ``folder``."""
    from mzkern.workflows import ambient

    traces = reading.traces(path)
    # A table does not state its polarity, which the adducts depend on.
    traces = dataclasses.replace(traces, polarity=traces.polarity or reading.polarity)
    options["min_scans"] = reading.min_scans
    if blank_run:
        # The blank's times are its own, and its faint ions count too.
        whole = dataclasses.replace(reading, time_range=None, min_scans=None, max_ions=None)
        if traces.metadata.get("polarity"):
            whole = dataclasses.replace(whole, polarity=traces.polarity)
        options["blank_run"] = whole.traces(blank_run)
    result = ambient.analyse(traces, **options)
    pages = [write_results(result, folder, path.name, replicates)]
    automatic = {**dataclasses.asdict(result.choices), "reading": traces.metadata}
    automatic["event_count"] = len(result.events)
    summary = _summarise(result)
    if split_events:
        events = _analyse_events(result, options)
        automatic["events"] = {name: each.choices for name, each in events.items()}
        pages += [
            write_results(each, folder / name, f"{path.name}, {name.replace('_', ' ')}")
            for name, each in events.items()
        ]
        summary += f"\nAnalysed apart: {', '.join(automatic['events']) or 'no event'}"
    elif len(result.events) > 1:
        summary += f"\nThe run has {len(result.events)} events; --split-events analyses each apart"
    return Outcome(summary, automatic, pages)


def compare(*results: Path, folder: Path, replicates: int | None, **_: Any) -> Outcome:
    """Set the runs of these finished subfolders side by side."""
    from mzkern import io
    from mzkern.workflows.ambient import columns_of_runs

    runs = {result.name: _read_areas(result) for result in results}
    if {"positive", "negative"} <= {run.polarity for run in runs.values()}:
        warnings.warn(
            "the runs differ in polarity, and are not compared", MzkernWarning, stacklevel=2
        )
        return Outcome("No samples.csv across the runs", {})
    if replicates and len(runs) % replicates:
        warnings.warn(
            "a run is missing, so the replicates get no scatter", MzkernWarning, stacklevel=2
        )
        replicates = 1
    columns = columns_of_runs(runs, replicates)
    io.write_table(columns, folder / "samples.csv")
    in_all = np.count_nonzero(columns["runs_kept"] == len(runs))
    summary = f"samples.csv: {len(columns['mz']):,} ions, {in_all:,} of them kept in every run"
    return Outcome(summary, {"runs": list(runs)})


def _read_areas(result: Path) -> "RunAreas":
    from mzkern import io
    from mzkern.workflows.ambient import RunAreas

    table, automatic = io.read_table(result / "ions.csv"), read_record(result)["automatic"]
    return RunAreas(
        table.numbers(table.require("mz")),
        table.numbers(table.require("area")),
        table.numbers(table.require("group"), 0) > 0,
        table.texts(table.require("annotation")),
        automatic["polarity"],
        automatic["reading"],
    )


def _analyse_events(whole: "AmbientResult", options: dict[str, Any]) -> dict[str, "AmbientResult"]:
    """Analyse each event, which may be another sample and so has its own reference."""
    from mzkern.workflows import ambient

    options = {**options, "reference": None, "blank": None}
    results = {}
    for number, part in enumerate(ambient.split_events(whole), start=1):
        try:
            results[f"event_{number}"] = ambient.analyse(part, **options)
        except ValueError as error:
            warnings.warn(f"event {number} is left out: {error}", MzkernWarning, stacklevel=2)
    return results


def write_results(
    result: "AmbientResult", folder: Path, source: str, replicates: int | None = None
) -> Page:
    """Write the tables, and return the report."""
    from mzkern import io
    from mzkern.workflows.ambient import (
        columns_of_events,
        event_columns,
        group_columns,
        ion_columns,
    )

    folder.mkdir(exist_ok=True)
    io.write_table(ion_columns(result), folder / "ions.csv")
    io.write_table(group_columns(result), folder / "groups.csv")
    io.write_table(event_columns(result), folder / "events.csv")
    if replicates and len(result.events) % replicates:
        if len(result.events) > 1:
            message = f"{len(result.events)} events are no whole sets of {replicates} replicates"
            warnings.warn(f"{message}, so they get no scatter", MzkernWarning, stacklevel=2)
        replicates = 1
    io.write_table(columns_of_events(result, replicates), folder / "samples.csv")
    io.write_msp([group.spectrum for group in result.groups], folder / "groups.msp")
    title = f"Ambient MS: {source}"
    return Page(folder, lambda figures: plot.ambient.report(result, title=title, figures=figures))


def _summarise(result: "AmbientResult") -> str:
    choices, removed = result.choices, np.count_nonzero(result.background)
    lowpass = f"{choices.lowpass_hz:.3g} Hz" if choices.lowpass_hz else "none"
    return (
        f"{len(result.mz):,} ions: {removed:,} background, {len(result.mz) - removed:,} in "
        f"{len(result.groups):,} group{'s' * (len(result.groups) != 1)}\n"
        f"Reference m/z {choices.reference_mz:.4f}, window {choices.window_s:.3g} s, low-pass "
        f"{lowpass}, blank {choices.blank_s[0]:.1f} to {choices.blank_s[1]:.1f} s"
    )
