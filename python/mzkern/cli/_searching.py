"""What ``mzkern formula`` and ``mzkern sims`` share of a formula search."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click
import numpy as np

from mzkern._progress import progress_bar
from mzkern.cli._options import NOT_NEGATIVE, POSITIVE

if TYPE_CHECKING:
    from mzkern.annotation import Assignments

LIKELY = 0.9
_ROWS_AT_ONCE = 50_000
_SCORE_DECIMALS, _PROBABILITY_DECIMALS = 3, 4

_OPTIONS = (
    click.option(
        "--da", type=NOT_NEGATIVE, metavar="DA", help="A tolerance in Da; the wider holds."
    ),
    click.option(
        "--recalibrate",
        metavar="[REF]",
        is_flag=False,
        flag_value="series",
        help="Correct the m/z scale by a file of calibrants, or else by the data's own series.",
    ),
    click.option(
        "--calibration-window",
        "window_ppm",
        type=POSITIVE,
        metavar="PPM",
        help="How far off the scale may be.  [default: 20, or ten tolerances]",
    ),
    click.option(
        "--isotopologues/--no-isotopologues",
        default=None,
        help="Give isotopologue peaks their labelled formula; by default they are only marked.",
    ),
    click.option(
        "--min-probability",
        type=click.FloatRange(0, 1),
        metavar="P",
        help="Keep only the formulas that are at least this probable.",
    ),
    click.option(
        "--centroid", is_flag=True, help="The input is a profile spectrum: pick its peaks."
    ),
)


def search_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options. One that is not given reaches the command as None."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def given_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the options that were not given, and read the calibrants that one of them names."""
    from mzkern.io import read_calibrants

    settings = {name: value for name, value in options.items() if value not in (None, ())}
    if settings.get("recalibrate", "series") != "series":
        settings["recalibrate"] = read_calibrants(Path(settings["recalibrate"]))
    return settings


def with_short_scores(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Round the scores, whose further digits mean nothing and would double the size of a file."""
    short = dict(columns)
    for title, values in columns.items():
        if title.endswith("score"):
            short[title] = np.round(values, _SCORE_DECIMALS) + 0.0
        elif title == "probability":  # downwards, so that a peak's rows never sum to more than 1
            short[title] = np.floor(values * 10**_PROBABILITY_DECIMALS) / 10**_PROBABILITY_DECIMALS
    return short


def write_long_table(columns: Mapping[str, Any], stream: TextIO, *, header: bool = True) -> None:
    """Write a table that may have millions of rows, and show the progress."""
    from mzkern.io import write_table

    rows = len(columns["mz"])
    with progress_bar("writing", rows, "rows") as progress:
        for first in range(0, max(rows, 1), _ROWS_AT_ONCE):
            block = {title: each[first : first + _ROWS_AT_ONCE] for title, each in columns.items()}
            write_table(block, stream, header=header and not first)
            progress(min(first + _ROWS_AT_ONCE, rows))


def sureness(ranked: "Assignments") -> str:
    """Say how many first formulas can be trusted, and where the noise begins."""
    likely = np.count_nonzero(ranked.probability >= LIKELY)
    noise = f"; mostly noise below {ranked.noise_threshold:.3g}" if ranked.noise_threshold else ""
    return f"{likely:,} with a probability of {LIKELY} or more{noise}"
