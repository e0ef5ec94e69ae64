"""The kinds of value, and the simple options, that several commands have."""

from collections.abc import Callable
from pathlib import Path

import click

COUNT = click.IntRange(min=1)
POSITIVE = click.FloatRange(min=0, min_open=True)
NOT_NEGATIVE = click.FloatRange(min=0)
PATH = click.Path(path_type=Path)

input_files = click.argument("files", nargs=-1, required=True, type=PATH)

output_folder = click.option(
    "-o",
    "--output",
    metavar="DIR",
    required=True,
    type=PATH,
    help="Folder for the results; many inputs get a subfolder each.",
)

_report = click.option("--report/--no-report", default=True, help="Write report.html, and figures.")
_figures = click.option(
    "--figures/--no-figures",
    default=True,
    help="Save PNG figures too, which take most of a small run's time.",
)

threads_option = click.option(
    "--threads", type=COUNT, metavar="N", help="[default: all that may be used]"
)


def report_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add --report and --figures, on which a ``Job`` acts."""
    return _report(_figures(command))
