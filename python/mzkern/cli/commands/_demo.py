"""``mzkern demo``."""

import importlib
import textwrap
from pathlib import Path

import click

from mzkern.cli._job import Job
from mzkern.cli._options import PATH, report_option

_WORKFLOWS = ("deconvolve", "ambient", "sims", "link", "mobility", "unmix")


@click.command("demo", epilog="Example: mzkern demo -o demo --no-figures")
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    default="mzkern-demo",
    show_default=True,
    type=PATH,
    help="Folder for the results, with a subfolder a workflow.",
)
@report_option
def command(output: Path, **of_reports: bool) -> None:
    """Run every workflow on simulated data, and show what it recovers beside the truth."""
    click.echo("All data below is simulated.")
    warned = set()
    for name in _WORKFLOWS:
        demo = importlib.import_module(f"mzkern.cli.commands._demos.{name}").demo
        summary, notes = Job("demo", demo, (), output / name, of_reports).run()
        click.echo(f"\nmzkern {name} ({output / name})\n{textwrap.indent(summary, '  ')}")
        for note in notes:
            if note not in warned:
                click.echo(f"mzkern: warning: {note}", err=True)
                warned.add(note)
    click.echo("\nIn each folder, recovery.csv sets the results beside the truth.")
