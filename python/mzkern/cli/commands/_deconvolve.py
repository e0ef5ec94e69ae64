"""``mzkern deconvolve``."""

from pathlib import Path
from typing import Any

import click

from mzkern import io
from mzkern.cli._batch import Batch, batch_options, run_batch
from mzkern.cli._job import Outcome
from mzkern.cli._options import POSITIVE, input_files, output_folder, report_option, threads_option
from mzkern.cli._reading import Reading, reading_options_without
from mzkern.workflows.chromatography import DEFAULT_MIN_QUALITY, IONISATIONS, Compounds, deconvolve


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
    help="Leave out compounds below this; 0.5 is a signal-to-noise ratio of 10.",
)
@report_option
@threads_option
@reading_options_without("mz_column", "intensity_column")
@batch_options
def command(files: tuple[Path, ...], output: Path, batch: Batch, **settings: Any) -> None:
    """Resolve LC-MS or GC-MS runs into compounds, and several into one table."""
    run_batch("deconvolve", analyse, files, output, settings, batch)


def analyse(path: Path, *, folder: Path, reading: Reading, report: bool, **options: Any) -> Outcome:
    """Deconvolve one run."""
    compounds = deconvolve(reading.points(path), **options)
    return write_results(compounds, folder, path.name, report=report)


def write_results(compounds: Compounds, folder: Path, source: str, *, report: bool) -> Outcome:
    """Write the tables and the spectra of one run."""
    io.write_table(compounds.columns(), folder / "compounds.csv")
    io.write_table(compounds.ion_columns(), folder / "ions.csv")
    io.write_msp(compounds.to_spectra(), folder / "spectra.msp")
    chosen = compounds.metadata
    return Outcome(
        f"{len(compounds):,} compounds with {compounds.spectra.nnz:,} ions; peaks are "
        f"{chosen['peak_width_s']:.3g} s wide, with ionisation taken as {chosen['ionisation']}",
        {"compounds": len(compounds), **chosen},
    )
