"""What ``mzkern formula`` and ``mzkern sims`` share of a formula search."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from mzkern.cli._options import NOT_NEGATIVE, POSITIVE

_SCORE_DECIMALS = 3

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
    return {
        title: np.round(values, _SCORE_DECIMALS) + 0.0 if title.endswith("score") else values
        for title, values in columns.items()
    }
