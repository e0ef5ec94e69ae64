"""`mzkern link`: finds the molecular ions of EI spectra in a soft-ionisation run."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from mzkern import plot
from mzkern.cli._batch import Batch, batch_options, run_batch
from mzkern.cli._job import Outcome
from mzkern.cli._options import COUNT, NOT_NEGATIVE, PATH, POSITIVE, output_folder, report_option
from mzkern.cli._reports import Page

if TYPE_CHECKING:
    from mzkern.signals import Pseudospectra, Run
    from mzkern.workflows.link import Links


@click.command(
    "link",
    context_settings={"show_default": True},
    epilog="Example: mzkern link EI.mzML CI.mzML -o results",
)
@click.argument("files", metavar="EI CI [EI CI]...", nargs=-1, required=True, type=PATH)
@output_folder
@click.option("--ei-only", is_flag=True, help="Seek M+. in the EI spectra; each file is an EI run.")
@click.option(
    "--min-probability",
    metavar="P",
    type=click.FloatRange(0, 1),
    default=0.5,
    help="What a formula needs to be stated in spectra.msp.",
)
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
    help="With the default method: remove the mass bias that each spectrum's light ions show.",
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
    help="The scans behind a table CI, for weak ions and isotope peaks; one a pair.",
)
@click.option(
    "--ei-raw", metavar="RUN", type=PATH, multiple=True, help="The scans behind EI; one a pair."
)
@click.option(
    "--time-unit",
    type=click.Choice(["min", "s"]),
    help="Of times that state none.  [default: seconds if they pass 200]",
)
@click.option("--mz-column", metavar="TITLE", help="A table's m/z values.  [default: by title]")
@click.option(
    "--intensity-column", metavar="TITLE", help="Its areas.  [default: the mean of the samples]"
)
@click.option(
    "--per-spectrum", is_flag=True, help="Also write MSdeCIpher's one CSV a spectrum, in spectra/."
)
@report_option
@batch_options
def command(
    files: tuple[Path, ...],
    output: Path,
    batch: Batch,
    ei_only: bool,
    ei_raw: tuple[Path, ...],
    ci_raw: tuple[Path, ...],
    **settings: Any,
) -> None:
    """Link EI spectra to their molecular ions in a soft-ionisation run.

    EI and CI are raw runs with accurate mass, or their deconvoluted spectra: a folder from
    `mzkern deconvolve`, MSP, MGF or ELU files, or tables from XCMS with CAMERA, MZmine or MS-DIAL.
    The outputs are molecules.csv, candidates.csv, ei_peaks.csv, spectra.msp and report.html.
    """
    from mzkern.io import deconvoluted_file

    files = tuple(Path(deconvoluted_file(path)) for path in files)
    if len(files) % 2 and not ei_only:
        raise click.UsageError(
            f"give the files in pairs, EI and then CI, not {len(files)} of them; or use --ei-only"
        )
    inputs = {"ei": files} if ei_only else {"ei": files[::2], "ci": files[1::2]}
    for name, paths in (("ei_raw", ei_raw), ("ci_raw", ci_raw)):
        if paths and len(paths) != len(inputs["ei"]):
            raise click.UsageError(f"give --{name.replace('_', '-')} once for each pair of files")
        inputs |= {name: paths} if paths else {}
    settings |= {"roles": tuple(inputs), "differences": settings["differences"] or None}
    run_batch("link", analyse, list(zip(*inputs.values(), strict=True)), output, settings, batch)


def analyse(
    *files: Path,
    folder: Path,
    roles: tuple[str, ...],
    standards: Path | None,
    time_unit: Literal["min", "s"] | None,
    mz_column: str | None,
    intensity_column: str | None,
    per_spectrum: bool,
    **options: Any,
) -> Outcome:
    """Link one sample into ``folder``. ``roles`` names each file's argument of ``link_spectra``."""
    from mzkern import io
    from mzkern.workflows.link import link_spectra

    def read(role: str, path: Path) -> "Pseudospectra | Run":
        source = io.open_source(path)
        if role.endswith("_raw") or source.kind in io.RUN_FORMATS:
            return io.read_run(source, progress=True)
        return io.read_pseudospectra(
            source, time_unit=time_unit, mz_column=mz_column, intensity_column=intensity_column
        )

    paths = dict(zip(roles, files, strict=True))
    options |= {role: read(role, path) for role, path in paths.items()}
    if standards is not None:
        options["standards"] = io.read_standards(standards, time_unit=time_unit)
    links = link_spectra(**options, progress=True)
    title = " and ".join(paths[role].name for role in ("ei", "ci") if role in paths)
    page = write_results(links, folder, title)
    if per_spectrum:
        _write_per_spectrum(links, folder / "spectra")
    return Outcome(_summary(links), choices_of(links), [page])


def _summary(links: "Links") -> str:
    settings, reasons = links.settings, links.spectra["reason"]
    stated = f"{(reasons == '').sum():,} of {len(reasons):,} EI spectra have a "
    if links.method == "msdecipher":
        stated += f"candidate for {links.ion}"
    else:
        stated += f"formula with a probability of {settings['min_probability']:g} or more"
        counts = reasons[reasons != ""].value_counts().items()
        stated += "".join(f"; {reason}: {count:,}" for reason, count in counts)
    biases = settings["ei_bias_ppm"], settings["ci_bias_ppm"]
    removed = "; mass bias removed: EI {:+.1f}, CI {:+.1f} ppm".format(*biases) * any(biases)
    return (
        f"{stated}\nTolerances {settings['ppm']:g} ppm and {settings['rt_tolerance']:.3g} min; "
        f"alignment: {links.alignment.source}{removed}"
    )


def choices_of(links: "Links") -> dict[str, Any]:
    """Return what was chosen automatically, for settings.json."""
    return {**links.settings, "alignment": links.alignment}


def write_results(links: "Links", folder: Path, source: str) -> Page:
    """Write the tables, and return the report."""
    from mzkern import io

    io.write_table(links.candidates, folder / "candidates.csv")
    io.write_table(links.spectra, folder / "molecules.csv")
    io.write_table(links.peaks, folder / "ei_peaks.csv")
    io.write_msp(links.to_spectra(), folder / "spectra.msp")

    def report(figures: bool) -> plot.Report:
        (folder / "alignment.svg").write_text(plot.link.alignment_svg(links), encoding="utf-8")
        return plot.link.report(links, title=f"Molecular ions: {source}")

    return Page(folder, report)


def _write_per_spectrum(links: "Links", folder: Path) -> None:
    from mzkern import io

    folder.mkdir()
    for name, table in links.to_msdecipher_tables().items():
        # A name from a library may hold any character, and may differ from another in case only.
        stem = re.sub(r"[^\w.-]+", "_", str(name)).lstrip(".")[:60] or "_"
        while (folder / f"{stem}.csv").exists():
            stem += "_"
        io.write_table(table, folder / f"{stem}.csv")
