"""`mzkern sims`: sorts peaks into chemical classes, and resolves each class's traces."""

import contextlib
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from mzkern import plot
from mzkern._atomic import open_text
from mzkern._errors import InputError
from mzkern._progress import progress_bar
from mzkern.cli._batch import Batch, batch_options, run_batch
from mzkern.cli._image import as_image, image_width_option
from mzkern.cli._job import Outcome
from mzkern.cli._options import COUNT, NOT_NEGATIVE, PATH, input_files, output_folder, report_option
from mzkern.cli._reading import Reading, reading_options_without
from mzkern.cli._reports import Page
from mzkern.cli._searching import (
    given_settings,
    search_options,
    sureness,
    with_short_scores,
    write_long_table,
)
from mzkern.cli.commands._sims_comparison import compare
from mzkern.io import RUN_FORMATS, Source, open_source
from mzkern.signals import SCALINGS, IonTraces, PeakList

if TYPE_CHECKING:
    import pandas as pd

    from mzkern.signals import Traces
    from mzkern.workflows.sims import ChemicalClass, Recipe, SimsResult


def _components(context: click.Context, option: click.Parameter, text: str | None) -> object:
    return text if text in (None, "auto") else COUNT(text, option, context)


@click.command(
    "sims",
    epilog="Example: mzkern sims profile.txt --charge -1 --class sulfonates --class acids -o out",
)
@input_files
@output_folder
@click.option("--charge", type=int, metavar="Z", help="Such as -1. Needed unless a recipe has it.")
@click.option(
    "--class",
    "classes",
    multiple=True,
    metavar='"NAME: ELEMENTS"',
    help='Repeat it; classes take their peaks in order. "acids: C1-100 H1-200 O2-2 DBE 0:25", '
    '"mine: @formulas.csv", or a preset: aluminium, sulfonates, acids, carbon, hydrocarbons, '
    "organics, proteins, phosphates, lipids, peptides.  [default: organics]",
)
@click.option("--recipe", type=PATH, metavar="TOML", help="Classes and settings; options override.")
@click.option("--ppm", type=NOT_NEGATIVE, metavar="P", help="[default: 2, and 3 at low mass]")
@click.option("--low-mass-ppm", type=NOT_NEGATIVE, metavar="P", help="The tolerance at low mass.")
@click.option("--low-mass-limit", type=NOT_NEGATIVE, metavar="MZ", help="[default: 95]")
@search_options
@click.option("--threshold", type=NOT_NEGATIVE, metavar="I", help="Leave weaker peaks unassigned.")
@click.option("--decoys", type=int, metavar="N", help="Decoy masses a peak.  [default: 10]")
@click.option(
    "--components", callback=_components, metavar="K|auto", help="Resolve each class's traces."
)
@click.option(
    "--factorize", multiple=True, metavar="NAME", help="Only this class, 'unassigned' or 'all'."
)
@click.option("--method", type=click.Choice(["nmf", "pca"]), help="[default: nmf]")
@click.option(
    "--scaling", type=click.Choice([*SCALINGS, "autoscale", "sqrt"]), help="[default: poisson]"
)
@click.option(
    "--fasta", type=PATH, metavar="FILE", help="Find peptide fragments in these proteins."
)
@image_width_option
@report_option
@reading_options_without("threshold")
@batch_options
def command(
    files: tuple[Path, ...], output: Path, batch: Batch, recipe: Path | None, **options: Any
) -> None:
    """Sort SIMS peaks into chemical classes, rank their formulas, and resolve their traces.

    FILES are peak lists, depth profiles or images. The outputs are assignments.csv, unassigned.csv,
    classes.csv, recipe.toml, figures and report.html. Several files are also compared, by class
    and by formula.
    """
    own = ("reading", "centroid", "image_width", "fasta", "report", "figures")
    settings = {name: options.pop(name) for name in own}
    settings["recipe"] = _recipe(recipe, given_settings(options), settings["fasta"] is not None)
    run_batch("sims", analyse, files, output, settings, batch, combine=compare)


def _recipe(path: Path | None, overrides: dict[str, Any], needs_peptides: bool) -> "Recipe":
    from mzkern.io import read_recipe
    from mzkern.workflows import sims

    if path is None and "charge" not in overrides:
        raise click.UsageError("give --charge, such as --charge -1, or a --recipe that has it")
    if "classes" in overrides:  # read apart, so that their errors are not blamed on the recipe
        overrides["classes"] = [_class(text) for text in overrides["classes"]]
    elif needs_peptides and path is None:
        overrides["classes"] = ["peptides"]
    content = read_recipe(path) if path else {}
    try:
        recipe = sims.recipe_from_dict(content, **overrides)
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
    if needs_peptides and not _peptide_classes(recipe):
        raise click.UsageError("--fasta needs a class of peptides: add --class peptides")
    return recipe


def _class(text: str) -> "ChemicalClass":
    """Read the text of --class, which may name a file of formulas after an @."""
    from mzkern.io import read_formula_table
    from mzkern.workflows.sims import ChemicalClass, Library

    name, _, rest = (part.strip() for part in text.partition(":"))
    if not rest.startswith("@"):
        return ChemicalClass.parse(text)
    path = Path(rest[1:].strip())
    library = Library.of(*read_formula_table(path), source=str(path.resolve()))
    return ChemicalClass(name, library=library)


def _peptide_classes(recipe: "Recipe") -> dict[str, int]:
    """Return the longest fragment of each class of peptides."""
    libraries = {kind.name: kind.library for kind in recipe.chemical_classes if kind.library}
    return {name: each.max_residues for name, each in libraries.items() if each.max_residues}


def analyse(
    path: Path,
    *,
    folder: Path,
    recipe: "Recipe",
    reading: Reading,
    centroid: bool,
    image_width: int | None,
    fasta: Path | None,
) -> Outcome:
    """Analyse one file into ``folder``."""
    from mzkern import io
    from mzkern.workflows import sims

    source = open_source(path)
    proteins = io.read_fasta(fasta) if fasta else None
    with contextlib.ExitStack() as stack:
        data: PeakList | Traces
        if centroid:
            data = reading.peaks(source, centroid=True)
        elif source.kind in ("zarr", "zarr-run"):  # it may be larger than the memory
            data = stack.enter_context(io.open_traces(source, **reading.options()))
        else:
            data = _read(source, reading)
        if image_width:
            if isinstance(data, PeakList):
                raise ValueError("--image-width needs a matrix, but this is a peak list")
            data = as_image(data, image_width)
        with progress_bar("ranking", unit="steps") as progress:
            result = sims.analyse(data, recipe, progress=progress)
        shown = {"Proteins": _write_proteins(result, proteins, folder)} if proteins else {}
        page = dataclasses.replace(write_results(result, folder, path.name), tables=shown)
        return Outcome(_summarise(result), choices_of(result), [page], stack.pop_all())


def _write_proteins(result: "SimsResult", proteins: dict[str, str], folder: Path) -> "pd.DataFrame":
    """Write where the peptide fragments occur, and return each protein's coverage."""
    from mzkern.io import write_table
    from mzkern.workflows import sims

    longest = _peptide_classes(result.recipe)
    rows = result.assignments.select(np.isin(result.assignments.notes["class"], list(longest)))
    found = sims.find_in_proteins(rows, proteins, max_residues=max(longest.values()))
    coverage = sims.protein_coverage(found, proteins)
    write_table(found, folder / "protein_matches.csv")
    write_table(coverage, folder / "proteins.csv")
    return coverage


def _read(source: Source, reading: Reading) -> IonTraces | PeakList:
    """Read traces if the file has them, and else a peak list."""
    if source.kind in RUN_FORMATS:
        return reading.traces(source)
    try:
        traces = reading.traces(source)
    except InputError:  # if it is no peak list either, that reader says what is wrong with it
        return reading.peaks(source)
    return reading.peaks(source) if traces.metadata.get("mz") == "column numbers" else traces


def write_results(result: "SimsResult", folder: Path, source: str) -> Page:
    """Write the tables, and return the report."""
    from mzkern.io import write_recipe, write_table
    from mzkern.workflows.sims import (
        file_stems,
        free_title,
        layer_columns,
        recipe_to_dict,
        summary_columns,
        unassigned_columns,
    )

    with open_text(folder / "assignments.csv") as stream:
        write_long_table(with_short_scores(result.assignments.to_columns()), stream)
    write_table(unassigned_columns(result), folder / "unassigned.csv")
    write_table(summary_columns(result), folder / "classes.csv")
    write_recipe(recipe_to_dict(result.recipe), folder / "recipe.toml")
    if result.assignments.calibration:
        write_table(result.assignments.calibration.to_frame(), folder / "calibration.csv")
    if (traces := result.traces) is not None:
        places = {} if traces.pixels is None else dict(zip("xyz", traces.pixels.T, strict=True))
        start = {traces.axis_title: traces.axis}
        profiles = start | places
        for name, profile in zip(result.names, result.class_profiles.T, strict=True):
            profiles[free_title(name, profiles, "class")] = profile
        write_table(profiles, folder / "class_profiles.csv")
        if result.layers:
            write_table(layer_columns(result, result.layers), folder / "layers.csv")
        for name, factors in result.factors.items():
            stem = file_stems(result)[name]
            write_table(start | places | factors.to_columns(), folder / f"profiles_{stem}.csv")
            write_table(factors.to_columns("spectra"), folder / f"spectra_{stem}.csv")
    title = f"SIMS: {source}"
    return Page(folder, lambda figures: plot.sims.report(result, title=title, figures=figures))


def _summarise(result: "SimsResult") -> str:
    sizes = [f"{result.members(name).sum():,} {name}" for name in result.names]
    lines = [f"{len(result.peaks):,} peaks: {', '.join(sizes)}"]
    lines.append(f"Formulas: {sureness(result.assignments)}")
    rates = zip(result.recipe.class_names, result.false_assignment_rate, strict=True)
    if known := [f"{name} {rate:.0%}" for name, rate in rates if not np.isnan(rate)]:
        lines.append(f"Estimated chance matches: {', '.join(known)}")
    if result.assignments.calibration:
        lines.append(str(result.assignments.calibration))
    if result.layers:
        lines.append(f"With depth: {result.layers}")
    lines += [f"{name}: {factors}" for name, factors in result.factors.items()]
    return "\n".join(lines)


def choices_of(result: "SimsResult") -> dict[str, Any]:
    """Return what was chosen automatically, for settings.json."""
    calibration = result.assignments.calibration
    low, high = result.recipe.ppm_at(np.array([-np.inf, np.inf]))
    return {
        "ppm": high,
        "low_mass_ppm": low,
        "calibration_coefficients": calibration and calibration.coefficients,
        "components": {name: len(factors.spectra) for name, factors in result.factors.items()},
        "noise_threshold": result.assignments.noise_threshold,
        "interface": result.layers and result.layers.interface,
        "columns": result.peaks.columns or None,
        "reading": None if result.traces is None else result.traces.metadata,
    }
