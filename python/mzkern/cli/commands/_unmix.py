"""``mzkern unmix``."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import Any

import click
import numpy as np

from mzkern import io
from mzkern._progress import progress_bar
from mzkern._typing import Doubles
from mzkern.cli._batch import Batch, batch_options, run_batch
from mzkern.cli._image import as_image, image_width_option
from mzkern.cli._job import Outcome, can_draw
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
from mzkern.io import matrix_store, open_source, read_factor_table, write_factor_tables
from mzkern.signals import SCALINGS, IonTraces, TraceStream
from mzkern.workflows.unmix import Model, Unmixing, fit_model

_FILE = click.Path(path_type=Path, dir_okay=False)
_FIXED_PPM = 20.0
_FIXED_AXIS_STEPS = 0.25
_NAMED_IONS = 5
_CHECKPOINT = "checkpoint.npz"


@click.command("unmix")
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
    type=click.Choice(SCALINGS),
    default="none",
    show_default=True,
    help="Divide scans by their total, or ions by their maximum or the root of their mean.",
)
@click.option(
    "--loss",
    type=click.Choice(["frobenius", "poisson"]),
    default="frobenius",
    show_default=True,
    help="Least squares, or that of ion counts: Poisson weights in mcr, the likelihood in nmf.",
)
@click.option(
    "--rank-method",
    type=click.Choice(["noise_edge", "malinowski"]),
    default="noise_edge",
    show_default=True,
    help="How the count is estimated: for ion counts, or for even noise.",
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
    report: bool,
    threads: int | None,
) -> Outcome:
    """Unmix one file, or several as runs that share their spectra."""
    checkpoint = folder.parent / _CHECKPOINT  # beside the staging folder, so it outlives a kill
    sources = [open_source(path) for path in paths]
    store = matrix_store(sources[0], reading) if len(sources) == 1 else None
    traces: IonTraces | TraceStream
    with contextlib.ExitStack() as stack:
        if store:
            from mzkern.cluster import stored_solver

            opened = stored_solver(store, reading, checkpoint, threads)
            traces, solver = stack.enter_context(opened)
        else:
            missing = math.nan if model.method == "nmf" else None  # only NMF can leave values out
            traces, solver = io.read_traces(sources, missing=missing, **reading.options()), None
        traces = as_image(traces, image_width) if image_width else traces
        fixed = _read_fixed(traces, fixed_profiles, fixed_spectra)
        with progress_bar("fitting", model.max_iter) as update:
            result = fit_model(
                traces, model, solver=solver, **fixed, callback=update, threads=threads
            )
    outcome = write_results(result, model, folder, [path.name for path in paths], report=report)
    if store:
        checkpoint.unlink(missing_ok=True)
    return Outcome(outcome.summary, {**outcome.automatic, "reading": traces.metadata})


def _read_fixed(
    traces: IonTraces | TraceStream, profiles: Path | None, spectra: Path | None
) -> dict[str, Any]:
    fixed = {}
    if profiles:
        step = np.median(np.abs(np.diff(traces.axis))) if len(traces.axis) > 1 else 0.0
        tolerance = np.full(len(traces.axis), _FIXED_AXIS_STEPS * step)
        fixed["fixed_profiles"] = read_factor_table(profiles, traces.axis, tolerance)
    if spectra:
        ppm = max(_FIXED_PPM, traces.metadata.get("ppm", 0.0))
        tolerance = np.maximum(1e-6 * ppm * traces.mz, traces.metadata.get("da", 0.0))
        fixed["fixed_spectra"] = read_factor_table(spectra, traces.mz, tolerance)
    return fixed


def write_results(
    result: Unmixing, model: Model, folder: Path, sources: list[str], *, report: bool = True
) -> Outcome:
    """Write the tables and the report. ``sources`` names the input, or each of its runs."""
    fit = result.fit
    write_factor_tables(
        folder, result.axis_title, result.axis, fit.profiles, result.mz, fit.spectra
    )
    components = _describe_components(result)
    io.write_table(components, folder / "components.csv")
    if result.pixels is not None:
        pixels = dict(zip("xyz", result.pixels.T, strict=True))
        io.write_table(pixels, folder / "pixels.csv")
    if fit.run_lengths:
        runs = {"file": sources, "scans": fit.run_lengths}
        io.write_table(runs, folder / "runs.csv")

    count = f"{len(fit.spectra)}{'' if result.rank is None else ' (estimated)'}"
    of_what = "" if model.scaling == "none" else f" after {model.scaling} scaling"
    facts = {
        "data": f"{len(result.axis):,} x {len(result.mz):,} ions, along {result.axis_title}",
        "method": f"{model.method}, {model.loss} loss",
        "components": count,
        "lack of fit": f"{fit.lack_of_fit:.4g}%{of_what}",
        "iterations": f"{fit.n_iter}{'' if fit.converged else ', not converged'}",
    }
    if report and can_draw():
        from mzkern.plot.unmixing import build_report

        build_report(result, f"Unmixing of {', '.join(sources)}", facts, components).write(folder)
    return Outcome(
        f"Components by {model.method}: {count}; lack of fit {facts['lack of fit']}",
        {
            "components": len(fit.spectra),
            "estimated_rank": result.rank,
            "lack_of_fit": fit.lack_of_fit,
            "n_iter": fit.n_iter,
            "converged": fit.converged,
        },
    )


def _describe_components(result: Unmixing) -> dict[str, Any]:
    fit = result.fit
    totals = fit.profiles.sum(axis=0) * fit.spectra.sum(axis=1)

    def name(ion: int) -> str:
        return (result.labels and result.labels[ion]) or f"{result.mz[ion]:.4f}"

    def list_first(merits: Doubles) -> list[str]:
        orders = np.argsort(-merits, axis=1, kind="stable")[:, :_NAMED_IONS]
        rows = zip(orders, merits, strict=True)
        return ["; ".join(name(ion) for ion in ions if row[ion] > 0) for ions, row in rows]

    # A typical ion is strong in this spectrum and weak in the others.
    shares = fit.spectra / np.maximum(fit.spectra.sum(axis=1, keepdims=True), 1e-300)
    others = (shares.sum(axis=0) - shares) / max(len(shares) - 1, 1)
    return {
        "component": np.arange(1, len(totals) + 1),
        "share": totals / (totals.sum() or 1.0),
        "apex": result.axis[fit.profiles.argmax(axis=0)],
        "strongest_ions": list_first(shares),
        "typical_ions": list_first(np.sqrt(shares) - np.sqrt(np.maximum(others, 0))),
    }
