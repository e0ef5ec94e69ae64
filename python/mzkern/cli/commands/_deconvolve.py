"""``mzkern deconvolve``."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from mzkern import io, plot
from mzkern.cli._batch import Batch, batch_options, run_batch
from mzkern.cli._job import Outcome
from mzkern.cli._options import POSITIVE, input_files, output_folder, report_option, threads_option
from mzkern.cli._reading import Reading, reading_options_without
from mzkern.cli._record import read_record
from mzkern.cli._reports import Page
from mzkern.cli.commands._stored_compounds import read_compounds, read_signal, write_compounds
from mzkern.workflows.chromatography import (
    DEFAULT_MIN_QUALITY,
    IONISATIONS,
    Compounds,
    Study,
    deconvolve,
    make_study,
)


@click.command("deconvolve", epilog="Example: mzkern deconvolve runs/*.mzML -o study")
@input_files
@output_folder
@click.option(
    "--peak-width",
    type=POSITIVE,
    metavar="SECONDS",
    help="The typical width at half height.  [default: measured]",
)
@click.option(
    "--ionisation",
    type=click.Choice(IONISATIONS),
    default="auto",
    show_default=True,
    help="Whether compounds have adducts (soft), or share their fragments (ei).",
)
@click.option(
    "--min-quality",
    type=click.FloatRange(0, 1),
    metavar="Q",
    default=DEFAULT_MIN_QUALITY,
    show_default=True,
    help="Leave out compounds below this; 0.5 is a signal-to-noise ratio of 15.",
)
@report_option
@threads_option
@reading_options_without("mz_column", "intensity_column")
@batch_options
def command(files: tuple[Path, ...], output: Path, batch: Batch, **settings: Any) -> None:
    """Resolve LC-MS or GC-MS runs into compounds, and several into one table."""
    settings["in_study"] = len(files) > 1 or bool(batch.subfolder)
    run_batch("deconvolve", analyse, files, output, settings, batch, combine=compare)


def analyse(
    path: Path, *, folder: Path, reading: Reading, in_study: bool, **options: Any
) -> Outcome:
    """Deconvolve one run."""
    compounds = deconvolve(reading.points(path, threads=options["threads"]), **options)
    if in_study:
        write_compounds(compounds, folder)
    return write_results(compounds, folder, path.name)


def write_results(compounds: Compounds, folder: Path, source: str) -> Outcome:
    """Write the tables and the spectra of one run."""
    io.write_table(compounds.columns(), folder / "compounds.csv")
    io.write_table(compounds.ion_columns(), folder / "ions.csv")
    io.write_msp(compounds.to_spectra(), folder / "spectra.msp")
    chosen, title = compounds.metadata, f"Compounds of {source}"
    return Outcome(
        f"{len(compounds):,} compounds with {compounds.spectra.nnz:,} ions; peaks are "
        f"{chosen['peak_width_s']:.3g} s wide, with ionisation taken as {chosen['ionisation']}",
        {"compounds": len(compounds), **chosen},
        [
            Page(
                folder,
                lambda figures: plot.chromatography.report(compounds, title=title, figures=figures),
            )
        ],
    )


def compare(*results: Path, folder: Path, **_: Any) -> Outcome:
    """Make one table of the runs whose folders are given."""
    runs, names = [read_compounds(result) for result in results], [path.name for path in results]
    study = make_study(runs, names, lambda run: read_signal(results[run]))
    notes = [
        f"{result.name}: {note}"
        for result in results
        for note in read_record(result).get("warnings", ())
    ]
    return write_study(study, folder, notes)


def write_study(study: Study, folder: Path, notes: list[str]) -> Outcome:
    """Write the areas, where each comes from, the spectra and the drift."""
    io.write_table(study.columns(), folder / "study.csv")
    sources = np.where(study.filled, "filled", (study.members + 1).astype(str))
    sources[np.isnan(study.areas)] = ""
    io.write_table(study.columns(sources), folder / "study_sources.csv")
    io.write_msp(study.to_spectra(), folder / "study.msp")
    drift = {
        "run": study.names,
        "anchors": [len(drift.anchor_times) for drift in study.drifts],
        "least_shift_s": [float(drift.shifts.min()) for drift in study.drifts],
        "most_shift_s": [float(drift.shifts.max()) for drift in study.drifts],
        "scatter_s": [drift.scatter for drift in study.drifts],
    }
    io.write_table(drift, folder / "drift.csv")
    in_all = np.count_nonzero(~study.filled.any(axis=1))

    def page(figures: Any) -> Any:
        report = plot.chromatography.study_report(study, figures=figures)
        report.add_warnings(notes)
        return report

    return Outcome(
        f"{len(study):,} compounds in {len(study.names)} runs; {in_all:,} were found in every run, "
        f"and {np.count_nonzero(study.filled):,} gaps are filled from the raw signal",
        {"compounds": len(study), "reference": study.names[study.reference]},
        [Page(folder, page)],
    )
