"""`mzkern link`: finds the molecular ions of EI spectra in a soft-ionisation run."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from mzkern.cli._batch import Batch, batch_options, run_batch
from mzkern.cli._job import Outcome
from mzkern.cli._options import COUNT, NOT_NEGATIVE, PATH, POSITIVE, output_folder

if TYPE_CHECKING:
    import pandas as pd

    from mzkern.workflows.link import Links


@click.command("link", context_settings={"show_default": True})
@click.argument("files", metavar="EI CI [EI CI]...", nargs=-1, required=True, type=PATH)
@output_folder
@click.option(
    "--standards", metavar="FILE", type=PATH, help="A table with the columns 'ei rt' and 'ci rt'."
)
@click.option(
    "--method",
    type=click.Choice(["default", "msdecipher"]),
    default="default",
    help="msdecipher is the published method, by default with the paper's settings.",
)
@click.option(
    "--ionisation",
    "--ionization",
    type=click.Choice(["methane", "apci", "fi"]),
    default="methane",
    help="Of the CI file: methane CI and APCI give [M+H]+, field ionisation M+.",
)
@click.option("--ppm", metavar="PPM", type=POSITIVE, help="[default: measured; msdecipher: 3]")
@click.option(
    "--rt-tolerance",
    metavar="MIN",
    type=POSITIVE,
    help="Minutes between aligned runs.  [default: 0.05, or more if they scatter more]",
)
@click.option(
    "--elements",
    metavar="BOUNDS",
    help='Such as "C1-40 H0-80 N0-4 O0-10 Cl0-6".  [default: C H N O S P Si and halogens; '
    "msdecipher: 50 each, no halogens]",
)
@click.option(
    "--align/--no-align",
    default=None,
    help="Correct times by the ions that both runs share.  [default: on; msdecipher: off]",
)
@click.option(
    "--recalibrate/--no-recalibrate",
    default=True,
    help="With the default method: remove the mass bias that a run's light ions show.",
)
@click.option("--min-ei-peaks", metavar="N", type=COUNT, help="[default: 5; msdecipher: 20]")
@click.option("--min-ci-peaks", metavar="N", type=COUNT, help="[default: 1; msdecipher: 20]")
@click.option(
    "--difference",
    "differences",
    metavar="DA",
    type=float,
    multiple=True,
    help="A partner's m/z less the soft ion's; repeat it.  [default: the ionisation's]",
)
@click.option(
    "--min-differences",
    metavar="N",
    type=click.IntRange(min=0),
    help="Partners that a candidate needs.  [default: 0; msdecipher: 2 for methane]",
)
@click.option(
    "--top",
    metavar="N",
    type=COUNT,
    default=10,
    help="Candidates for an EI spectrum; msdecipher: from a CI spectrum.",
)
@click.option(
    "--top-by",
    type=click.Choice(["mz", "intensity"]),
    default="mz",
    help="With msdecipher: what makes a candidate one of the top.",
)
@click.option(
    "--prior",
    metavar="WEIGHT",
    type=NOT_NEGATIVE,
    default=1.0,
    help="How strongly the default method prefers common compositions; 0 for not at all.",
)
@click.option(
    "--ci-raw",
    metavar="RUN",
    type=PATH,
    multiple=True,
    help="The scans of CI (mzML, mzXML), for weak partners and S, Cl and Br; one a pair.",
)
@click.option(
    "--ei-raw", metavar="RUN", type=PATH, multiple=True, help="The scans of EI; one a pair."
)
@click.option(
    "--time-unit",
    type=click.Choice(["min", "s"]),
    help="Of times that state none.  [default: seconds if they pass 200]",
)
@click.option(
    "--per-spectrum", is_flag=True, help="Also write MSdeCIpher's one CSV a spectrum, in spectra/."
)
@click.option("--report/--no-report", default=True, help="Write the figure and report.html.")
@batch_options
def command(
    files: tuple[Path, ...],
    output: Path,
    batch: Batch,
    ei_raw: tuple[Path, ...],
    ci_raw: tuple[Path, ...],
    **settings: Any,
) -> None:
    """Link EI spectra to their molecular ions in a soft-ionisation run.

    EI and CI are the deconvoluted spectra of the two runs: tables with the columns mz, rt, into
    and pcgroup, MSP or MGF files, or MS-DIAL alignment tables. The outputs are candidates.csv,
    ei_peaks.csv, spectra.msp and report.html.
    """
    if len(files) % 2:
        raise click.UsageError(f"give the files in pairs, EI and then CI, not {len(files)} of them")
    raw = {name: paths for name, paths in (("ei_raw", ei_raw), ("ci_raw", ci_raw)) if paths}
    for name, paths in raw.items():
        if 2 * len(paths) != len(files):
            raise click.UsageError(f"give --{name.replace('_', '-')} once for each pair of files")
    settings |= {"raw_inputs": tuple(raw), "differences": settings["differences"] or None}
    inputs = list(zip(files[::2], files[1::2], *raw.values(), strict=True))
    run_batch("link", analyse, inputs, output, settings, batch)


def analyse(
    ei: Path,
    ci: Path,
    *raw: Path,
    folder: Path,
    raw_inputs: tuple[str, ...],
    standards: Path | None,
    time_unit: Literal["min", "s"] | None,
    per_spectrum: bool,
    report: bool,
    **options: Any,
) -> Outcome:
    """Link one pair of runs into ``folder``. ``raw_inputs`` says what each of ``raw`` is."""
    from mzkern import io
    from mzkern.workflows.link import link_spectra

    for name, path in zip(raw_inputs, raw, strict=True):
        options[name] = io.read_run(path, progress=True)
    if standards is not None:
        options["standards"] = io.read_standards(standards, time_unit=time_unit)
    runs = (io.read_pseudospectra(path, time_unit=time_unit) for path in (ei, ci))
    links = link_spectra(*runs, **options)
    write_results(links, folder, f"{ei.name} and {ci.name}" if report else None)
    if per_spectrum:
        _write_per_spectrum(links, folder / "spectra")
    biases = links.settings["ei_bias_ppm"], links.settings["ci_bias_ppm"]
    removed = "; mass bias removed: EI {:+.1f}, CI {:+.1f} ppm".format(*biases) * any(biases)
    return Outcome(
        f"{links.candidates['ei_id'].nunique():,} of {len(links.spectra):,} EI spectra have a "
        f"candidate for {links.ion}\n"
        f"Tolerances {links.settings['ppm']:g} ppm and {links.settings['rt_tolerance']:.3g} min; "
        f"alignment: {links.alignment.source}{removed}",
        choices_of(links),
    )


def choices_of(links: "Links") -> dict[str, Any]:
    """Return what was chosen automatically, for settings.json."""
    return {**links.settings, "alignment": links.alignment}


def write_results(
    links: "Links", folder: Path, title: str | None, recovery: "pd.DataFrame | None" = None
) -> None:
    """Write the tables, and the report if there is a title for it."""
    from mzkern import io

    io.write_table(links.candidates, folder / "candidates.csv")
    io.write_table(links.peaks, folder / "ei_peaks.csv")
    io.write_msp(links.to_spectra(), folder / "spectra.msp")
    if recovery is not None:
        io.write_table(recovery, folder / "recovery.csv")
    if title:
        from mzkern.plot.link import alignment_svg, report

        (folder / "alignment.svg").write_text(alignment_svg(links), encoding="utf-8")
        page = report(links, title=f"Molecular ions: {title}")
        if recovery is not None:
            page.add_heading("The simulation's truth, and what was recovered")
            page.add_table(recovery)
        page.write(folder)


def _write_per_spectrum(links: "Links", folder: Path) -> None:
    from mzkern import io

    folder.mkdir()
    for name, table in links.to_msdecipher_tables().items():
        # A name from a library may hold any character, and may differ from another in case only.
        stem = re.sub(r"[^\w.-]+", "_", str(name)).lstrip(".")[:60] or "_"
        while (folder / f"{stem}.csv").exists():
            stem += "_"
        io.write_table(table, folder / f"{stem}.csv")
