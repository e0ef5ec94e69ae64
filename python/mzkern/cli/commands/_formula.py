"""`mzkern formula`: every formula of some m/z values or peak lists, ranked, as CSV."""

import contextlib
import dataclasses
import functools
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from mzkern import plot
from mzkern._errors import InputError, MzkernWarning
from mzkern._progress import progress_bar
from mzkern.cli._job import noting_warnings
from mzkern.cli._messages import BAD_INPUT, USER_ERRORS, describe
from mzkern.cli._options import COUNT, NOT_NEGATIVE, PATH, POSITIVE, threads_option
from mzkern.cli._output import OutputFile
from mzkern.cli._reading import Reading, reading_options
from mzkern.cli._reports import Page
from mzkern.cli._searching import (
    given_settings,
    search_options,
    sureness,
    with_short_scores,
    write_long_table,
)
from mzkern.cli._workers import Workers, worker_options
from mzkern.cli.commands._formula_library import rank_library
from mzkern.formula import Rules, SearchTooLargeError

if TYPE_CHECKING:
    from mzkern.annotation import Assignments
    from mzkern.signals import PeakList, Spectrum

Columns = dict[str, Any]
Table = tuple[Columns, str]  # with a line that sums it up
Source = Path | tuple[float, ...]

_KERNEL_SETTINGS = ("elements", "ppm", "da", "charge", "adduct", "dbe", "rules", "valences")


@click.command(
    "formula",
    epilog='Example: mzkern formula peaks.csv --elements "C H N0-4 O S0-1" --adduct "[M-H]-"',
)
@click.argument("inputs", metavar="FILE|MZ...", nargs=-1, required=True)
@click.option("--elements", metavar="E", required=True, help='As in "C1-90 H0-200 O [13C]0-1".')
@click.option("--ppm", type=NOT_NEGATIVE, metavar="P", help="[default: 2, or 0 with --da]")
@click.option(
    "--charge",
    type=int,
    multiple=True,
    metavar="Z",
    help="It adds no proton; repeatable.  [default: 0, neutral]",
)
@click.option(
    "--adduct",
    multiple=True,
    metavar="ION",
    help='Such as "[M+H]+"; repeatable. The limits then apply to M.',
)
@click.option("--precursor", type=POSITIVE, metavar="MZ", help="The other peaks are its fragments.")
@click.option("--dbe", metavar="LO:HI", help="Limits of rings plus double bonds, as 0:25 or 0:")
@click.option("--electrons", type=click.Choice(["even", "odd"]), help="Keep only this parity.")
@click.option("--ratio", multiple=True, metavar="A/B=LO:HI", help="As in H/C=0.3:2.2; repeatable.")
@click.option("--rules", type=click.Choice(["golden", "golden-extended"]), help="Kind and Fiehn's.")
@click.option("--valences", metavar="TEXT", help='For the DBE: "S=6 P=5", or "edney".')
@search_options
@click.option("--best", type=COUNT, metavar="K", help="Write only each peak's K best formulas.")
@click.option("--closest", type=COUNT, metavar="K", help="Rank only the K closest in mass.")
@click.option("--count", is_flag=True, help="Only count each peak's formulas.")
@click.option("--max-candidates", type=COUNT, metavar="N", help="[default: 10 million]")
@click.option("--max-steps", type=click.FloatRange(min=1), metavar="N", help="[default: 2e10]")
@threads_option
@click.option("-o", "--output", metavar="FILE", help="[default: standard output]")
@click.option(
    "--report", metavar="FILE", type=PATH, help="Also write this HTML page, of one input."
)
@worker_options
@reading_options
def command(
    inputs: tuple[str, ...],
    output: str | None,
    report: Path | None,
    workers: Workers,
    reading: Reading,
    centroid: bool,
    count: bool,
    **options: Any,
) -> None:
    """Find every formula of some m/z values or peak lists, and rank them.

    No filter is applied unasked. A peak with no match has no row. With several files, the last
    column names each row's file. Each record of an MSP or MGF file is ranked by itself, with its
    own precursor and adduct.
    """
    sources, settings = _sources(inputs), _settings(options)
    target = None if output in (None, "-") else OutputFile(Path(str(output)), sources)
    if count and (idle := settings.keys() - {*_KERNEL_SETTINGS, "max_steps", "threads"}):
        flag = next(p.opts[0] for p in click.get_current_context().command.params if p.name in idle)
        raise click.UsageError(f"--count only counts, so {flag} does not apply")
    work = functools.partial(
        _table, reading=reading, centroid=centroid, count=count, settings=settings
    )
    if report:
        if count or len(sources) > 1:
            raise click.UsageError("--report shows the ranked formulas of a single input")
        page = OutputFile(report, [sources, target and target.path])
        table = _with_report(work, sources[0], page)
        return _write(iter([(sources[0], lambda: table)]), target, many=False)
    _write(_tables(work, sources, workers), target, many=len(sources) > 1)


def _with_report(work: Callable[..., Table], source: Source, page: OutputFile) -> Table:
    rankings: list[Assignments] = []
    with noting_warnings() as notes:
        table = work(source, ranked_as=rankings.append)
        if not rankings:
            raise ValueError(f"{source}: --report shows one peak list, not a library of spectra")
        title = f"Formulas: {source.name}" if isinstance(source, Path) else "Formulas"
        made = Page(page.path.parent, lambda _: plot.annotation.report(*rankings, title=title))
        report = made.made(figures=False)
    report.add_warnings(notes)
    with page.open() as stream:
        stream.write(report.to_html())
    for note in notes:
        _warn(note)
    return table


def _sources(inputs: Sequence[str]) -> list[Source]:
    """Return the files, or else all m/z values as one spectrum."""
    from mzkern.io import parse_number

    numbers = {text: None if Path(text).is_file() else parse_number(text, ".") for text in inputs}
    files = [text for text, number in numbers.items() if number is None]
    if not files:
        return [tuple(number for text in inputs if (number := numbers[text]) is not None)]
    if len(files) < len(numbers):
        raise click.UsageError(f"{files[0]!r} is no number; give m/z values or files, not both")
    return [Path(text) for text in files]


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    """Turn the options into the arguments of ``rank_formulas``, and check them before any file."""
    from mzkern.workflows.sims import parse_range

    settings = given_settings(options)
    if "da" in settings:
        settings.setdefault("ppm", 0.0)
    if "dbe" in settings:
        settings["dbe"] = parse_range(settings["dbe"])
    if settings.get("valences", "edney") != "edney":
        settings["valences"] = _valences(settings["valences"])
    pairs = (text.partition("=") for text in settings.pop("ratio", ()))
    ratios = {name.strip(): parse_range(limits or name) for name, _, limits in pairs}
    if ratios or "electrons" in settings:
        base = Rules.preset(settings["rules"]) if "rules" in settings else Rules()
        settings["rules"] = Rules(
            electrons=settings.pop("electrons", None),
            ratios={**base.ratios, **ratios},
            senior=base.senior,
            heteroatoms=base.heteroatoms,
        )
    _count(np.empty(0), {name: settings[name] for name in _KERNEL_SETTINGS if name in settings})
    return settings


def _valences(text: str) -> dict[str, int]:
    items = [re.fullmatch(r"([^=]+)=(\d+)", word) for word in re.split(r"[\s,]+", text.strip())]
    if not all(items):
        raise ValueError(f"valences: cannot read {text!r}; write 'S=6 P=5' or 'edney'")
    return {item[1]: int(item[2]) for item in items if item}


def _table(
    source: Source,
    *,
    reading: Reading,
    centroid: bool,
    count: bool,
    settings: dict[str, Any],
    ranked_as: Callable[["Assignments"], object] | None = None,
) -> Table:
    """Return one source's table, and a line that sums it up."""
    from mzkern.annotation import as_peaks, rank_formulas

    spectra = [] if count or centroid else _records(source)
    is_library = len(spectra) > 1 or any(each.precursor_mz for each in spectra)
    if isinstance(source, Path) and not is_library:
        peaks = reading.peaks(source, centroid=centroid)
        if not settings.keys() & {"charge", "adduct"}:
            _warn("with no --charge or --adduct, the m/z values are taken as neutral masses")
    elif not isinstance(source, Path):
        peaks = as_peaks(source)
    try:
        if is_library:
            columns, summary = rank_library(_selected(spectra, reading), settings)
        elif count:
            columns, summary = _counted(peaks, settings)
        else:
            with progress_bar("ranking", unit="steps") as progress:
                ranked = rank_formulas(peaks, **settings, progress=progress)
            columns, summary = ranked.to_columns(), _summary_of(ranked)
            if ranked_as:
                ranked_as(ranked)
    except ValueError as error:
        flags = "; see --best, --closest, --count, --max-candidates and --max-steps"
        advice = flags if isinstance(error, SearchTooLargeError) else ""
        raise InputError(
            f"{f'{source}: ' if isinstance(source, Path) else ''}{error}{advice}"
        ) from error
    return with_short_scores(columns), summary


def _records(source: Source) -> list["Spectrum"]:
    """Return the records of an MSP or MGF file, and none of anything else."""
    from mzkern.io import open_source, read_spectra

    is_library = isinstance(source, Path) and open_source(source).kind in ("msp", "mgf")
    return read_spectra(source) if is_library and isinstance(source, Path) else []


def _selected(spectra: list["Spectrum"], reading: Reading) -> list["Spectrum"]:
    """Apply the limits of m/z and intensity to each record. One may be left without peaks."""
    from mzkern.io import Selection

    limits = {name: value for name, value in reading.options().items() if name != "progress"}
    selection, selected = Selection(**limits), []
    for spectrum in spectra:
        try:
            kept = selection.apply_to_peaks(spectrum, Path())
        except ValueError:
            kept = spectrum.take([])
        peaks: Columns = {"mz": kept.mz, "intensity": kept.intensity, "labels": kept.labels}
        selected.append(dataclasses.replace(spectrum, **peaks))
    return selected


def _count(mz: Any, settings: dict[str, Any]) -> Any:
    from mzkern.annotation import Search

    options = dict(settings)
    ppm, da = options.pop("ppm", 2.0), options.pop("da", 0.0)
    return Search.of(**options).count(mz, ppm, da)


def _counted(peaks: "PeakList", settings: dict[str, Any]) -> Table:
    counts = _count(peaks.mz, settings)
    summary = f"{counts.sum():,} formulas for {np.count_nonzero(counts):,} of {len(peaks):,} peaks"
    return {"mz": peaks.mz, "intensity": peaks.intensity, "count": counts}, summary


def _summary_of(ranked: "Assignments") -> str:
    is_first = ranked.rank == 1
    summary = (
        f"{len(ranked):,} formulas for {is_first.sum():,} of {len(ranked.peaks):,} peaks, "
        f"{ranked.ambiguous[is_first].sum():,} of them ambiguous, {sureness(ranked)}"
    )
    if ranked.calibration:
        summary += f"; {ranked.calibration}"
    if columns := ranked.peaks.columns:
        summary += f"; from the columns {' and '.join(map(repr, filter(None, columns.values())))}"
    return summary


def _tables(
    work: Callable[[Source], Table], sources: Sequence[Source], workers: Workers
) -> Iterator[tuple[Source, Callable[[], Table]]]:
    """Yield each source, in order, with a call that returns its table or raises its error."""
    calls = [functools.partial(work, workers.as_sent(source)) for source in sources]
    for place, table in workers.run(calls, in_order=True):
        yield sources[place], table


def _write(
    tables: Iterator[tuple[Source, Callable[[], Table]]],
    target: OutputFile | None,
    *,
    many: bool,
) -> None:
    """Write the tables as one. Of many files, one that fails does not stop the others."""
    failed, stream = [], None
    titles: list[str] = []
    with contextlib.ExitStack() as stack:
        for source, table in tables:
            try:
                columns, summary = table()
            except USER_ERRORS as error:
                if not many:
                    raise
                click.echo(f"mzkern: error: {describe(error)}", err=True)
                failed.append(str(source))
                continue
            if many:  # only some files may have labels, but all must have the same columns
                size = len(columns["mz"])
                columns.pop("label", None)
                columns["file"] = [str(source)] * size
            is_first = stream is None
            titles = titles or list(columns)
            if lost := [title for title in columns if title not in titles]:
                _warn(f"{source}: the first file's table has no place for {', '.join(lost)}")
            columns = {title: columns.get(title, [""] * len(columns["mz"])) for title in titles}
            stream = stream or (stack.enter_context(target.open()) if target else sys.stdout)
            write_long_table(columns, stream, header=is_first)
            if target or not len(columns["mz"]):
                click.echo(f"{source}: {summary}" if many else summary, err=not target)
    if failed:
        click.echo(f"mzkern: {len(failed)} failed: {'; '.join(failed)}", err=True)
        raise click.exceptions.Exit(BAD_INPUT)


def _warn(message: str) -> None:
    warnings.warn(message, MzkernWarning, stacklevel=2)
