"""One module a command, which parses, calls and writes. What commands share is one level up."""

import importlib

import click

COMMANDS = (
    "ambient",
    "convert",
    "deconvolve",
    "demo",
    "formula",
    "info",
    "link",
    "mobility",
    "sims",
    "unmix",
)


def load_command(name: str) -> click.Command:
    """Import a command only when it is asked for, since each needs other heavy packages."""
    command: click.Command = importlib.import_module(f"{__name__}._{name}").command
    return command
