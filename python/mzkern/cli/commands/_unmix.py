"""``mzkern unmix``."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from mzkern import io, plot
from mzkern._errors import InputError, MzkernWarning
from mzkern._progress import progress_bar
from mzkern.cli._batch import Batch, batch_options, run_batch
from mzkern.cli._image import as_image, image_width_option
from mzkern.cli._job import Outcome
from mzkern.cli._options import (
    COUNT,
    NOT_NEGATIVE,
    POSITIVE,
    input_files,
    output_folder,
    report_option,
    threads_option,
)
from mzkern.cli._reading import Reading, reading_options
from mzkern.cli._reports import Page
from mzkern.io import matrix_store, open_source, read_factor_table, write_factor_tables
from mzkern.signals import SCALINGS, IonTraces, TraceStream, continued_axis, join_traces
from mzkern.unmixing import RANK_METHODS
from mzkern.workflows.unmix import LOSSES, Model, Unmixing, component_columns, fit_model

_FILE = click.Path(path_type=Path, dir_okay=False)
_FIXED_PPM = 20.0
_FIXED_AXIS_STEPS = 0.25
_VALUES_TO_JUDGE = 2_000_000  # of the tallest ions, which tell a whole chromatogram
_CHECKPOINT = "checkpoint.npz"


@click.command("unmix", epilog="Example: mzkern unmix run.mzML --time-range 610 640 -o out")
@input_files
@output_folder
@click.option(
    "-k",
    "--components",
    "n_components",
    type=COUNT,
    metavar="K",
    help="How many components to fit.  [default: estimated]",
)
@click.option("--method", type=click.Choice(["mcr", "nmf"]), default="mcr", show_default=True)
@click.option(
    "--scaling",
    type=click.Choice(("auto", *SCALINGS)),
    default="auto",
    help="Divide scans by their total, or ions by their maximum or the root of their mean.  "
    "[default: by the data's noise; none if --loss is given]",
)
@click.option(
    "--loss",
    type=click.Choice(LOSSES),
    default="auto",
    help="Least squares, or that of ion counts: Poisson weights in mcr, the likelihood in nmf.  "
    "[default: by the data's noise; frobenius if --scaling is given]",
)
@click.option(
    "--rank-method",
    type=click.Choice(RANK_METHODS),
    default="auto",
    show_default=True,
    help="How the count is estimated: under the noise that the data show, as everything above "
    "the noise of ion counts, or for even noise.",
)
@click.option("--unimodal", is_flag=True, help="Give each profile one maximum in each run (mcr).")
@click.option(
    "--closure",
    type=POSITIVE,
    metavar="TOTAL",
    help="Make the profiles add up to this in every scan (mcr).",
)
@click.option(
    "--fixed-profiles", type=_FILE, help="Values to hold, laid out as profiles.csv (mcr)."
)
@click.option("--fixed-spectra", type=_FILE, help="Values to hold, laid out as spectra.csv (mcr).")
@click.option("--join", is_flag=True, help="Fit all files together, as runs that share spectra.")
@image_width_option
@click.option("--max-iter", type=COUNT, metavar="N", default=1000, show_default=True)
@click.option(
    "--tol",
    metavar="SHARE",
    type=NOT_NEGATIVE,
    default=1e-6,
    show_default=True,
    help="Stop when the loss changes by less than this share.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", default=0, help="For the start of nmf."
)
@report_option
@threads_option
@reading_options
@batch_options
def command(
    files: tuple[Path, ...], output: Path, join: bool, batch: Batch, **settings: Any
) -> None:
    """Resolve a run, depth profile or image into profiles and spectra."""
    model = Model(**{field.name: settings.pop(field.name) for field in dataclasses.fields(Model)})
    inputs = [files] if join else files
    with contextlib.ExitStack() as stack:
        if batch.workers.on_cluster and _is_one_store(files, settings["reading"]):
            # The workers share the rows of this one fit, which is driven from here.
            stack.enter_context(batch.workers.client())
            batch = Batch()
        run_batch("unmix", analyse, inputs, output, {"model": model, **settings}, batch)


def _is_one_store(paths: tuple[Path, ...], reading: Reading) -> bool:
    return (
        len(paths) == 1 and paths[0].is_dir() and bool(matrix_store(open_source(paths[0]), reading))
    )


def analyse(
    *paths: Path,
    folder: Path,
    model: Model,
    reading: Reading,
    fixed_profiles: Path | None,
    fixed_spectra: Path | None,
    image_width: int | None,
    threads: int | None,
) -> Outcome:
    """Unmix one file, or several as runs that share their spectra."""
    checkpoint = folder.parent / _CHECKPOINT  # beside the staging folder, so it outlives a kill
    sources = [open_source(path) for path in paths]
    store = matrix_store(sources[0], reading) if len(sources) == 1 else None
    missing = math.nan if model.method == "nmf" else None  # only NMF can leave values out
    traces: IonTraces | TraceStream
    with contextlib.ExitStack() as stack:
        if store:
            from mzkern.cluster import stored_solver

            opened = stored_solver(store, reading, checkpoint, threads, missing)
            traces, solver = stack.enter_context(opened)
        else:
            parts = [io.read_traces(one, missing=missing, **reading.options()) for one in sources]
            _warn_if_whole_chromatogram(parts[0])
            traces = join_traces(parts, ppm=reading.ppm, da=reading.da, ions="all", axis="own")
            solver = None
            del parts
        traces = as_image(traces, image_width) if image_width else traces
        fixed = _read_fixed(traces, fixed_profiles, fixed_spectra)
        with progress_bar("fitting", model.max_iter) as update:
            result = fit_model(
                traces,
                model,
                solver=solver,
                run_names=_run_names(paths),
                **fixed,
                callback=update,
                threads=threads,
            )
    outcome = write_results(result, model, folder, [path.name for path in paths], traces.metadata)
    if solver:
        solver.discard_checkpoint()
    return outcome


def _warn_if_whole_chromatogram(traces: IonTraces) -> None:
    if traces.seconds() is None or traces.pixels is not None:
        return
    from mzkern.workflows.chromatography import is_whole_chromatogram

    tallest = np.argsort(-np.fmax.reduce(traces.intensity, axis=0).astype(float), kind="stable")
    sample = traces.take(ions=np.sort(tallest[: _VALUES_TO_JUDGE // len(traces.axis) + 1]))
    if is_whole_chromatogram(
        dataclasses.replace(sample, intensity=np.nan_to_num(sample.intensity))
    ):
        warnings.warn(
            "this looks like a whole chromatogram, with far more compounds than one fit can "
            "resolve: `mzkern deconvolve` is the command for it, or choose one cluster of peaks "
            "with --time-range",
            MzkernWarning,
            stacklevel=2,
        )


def _run_names(paths: tuple[Path, ...]) -> list[str]:
    names = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    if len(set(names)) < len(names):
        return [f"{number}_{name}" for number, name in enumerate(names, start=1)]
    return names


def _read_fixed(
    traces: IonTraces | TraceStream, profiles: Path | None, spectra: Path | None
) -> dict[str, Any]:
    fixed = {}
    if profiles:
        step = np.median(np.abs(np.diff(traces.axis))) if len(traces.axis) > 1 else 0.0
        tolerance = np.full(len(traces.axis), _FIXED_AXIS_STEPS * step)
        runs = traces.metadata.get("rows", [len(traces.axis)])
        try:  # a few rows can name a later run only by times that go on through all runs
            values = read_factor_table(profiles, continued_axis(traces.axis, runs), tolerance)
        except InputError:
            values = read_factor_table(profiles, traces.axis, tolerance)
        fixed["fixed_profiles"] = values
    if spectra:
        ppm = max(_FIXED_PPM, traces.metadata.get("ppm", 0.0))
        tolerance = np.maximum(1e-6 * ppm * traces.mz, traces.metadata.get("da", 0.0))
        fixed["fixed_spectra"] = read_factor_table(spectra, traces.mz, tolerance)
    return fixed


def write_results(
    result: Unmixing, model: Model, folder: Path, sources: list[str], reading: Mapping[str, Any]
) -> Outcome:
    """Write the tables. ``sources`` names the input, or each of its runs."""
    fit, model = result.fit, result.model or model
    write_factor_tables(
        folder, result.axis_title, result.axis, fit.profiles, result.mz, fit.spectra
    )
    components = component_columns(result)
    io.write_table(components, folder / "components.csv")
    if result.pixels is not None:
        pixels = dict(zip("xyz", result.pixels.T, strict=True))
        io.write_table(pixels, folder / "pixels.csv")
    if fit.run_lengths:
        runs: dict[str, Any] = {"file": sources, "scans": fit.run_lengths}
        runs |= {f"area_{n}": areas for n, areas in enumerate(result.areas.T, start=1)}
        io.write_table(runs, folder / "runs.csv")

    count = f"{len(fit.spectra)}"
    if result.rank is not None:
        count += (
            " (estimated)" if result.rank == len(fit.spectra) else f" ({result.rank} estimated)"
        )
    noise = f"; noise: {result.noise_model}" if result.noise_model else ""
    of_what = "" if model.scaling == "none" else f" after {model.scaling} scaling"
    title = f"Unmixing of {', '.join(sources)}"
    return Outcome(
        f"Components by {model.method}: {count}{noise}; "
        f"lack of fit {fit.lack_of_fit:.4g}%{of_what}",
        {
            "components": len(fit.spectra),
            "estimated_rank": result.rank,
            "above_noise": result.estimate and result.estimate.above_noise,
            "noise_model": result.noise_model or None,
            "scaling": model.scaling,
            "loss": model.loss,
            "lack_of_fit": fit.lack_of_fit,
            "n_iter": fit.n_iter,
            "converged": fit.converged,
            "reading": reading,
        },
        [
            Page(
                folder,
                lambda figures: plot.unmixing.report(result, title=title, figures=figures),
                reading,
            )
        ],
    )
