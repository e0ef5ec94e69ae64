"""``mzkern info``."""

import platform

import click

import mzkern
from mzkern._extras import EXTRAS, is_installed


@click.command("info", epilog="Example: mzkern info")
def command() -> None:
    """Show the version, instruction set, threads and extras."""
    runtime = mzkern.runtime_info()
    click.echo(f"version: {mzkern.__version__}")
    click.echo(f"python: {platform.python_version()} on {platform.system()} {platform.machine()}")
    click.echo(f"instruction set: {runtime.isa} ({runtime.vector_bits}-bit vectors)")
    click.echo(f"available sets: {', '.join(runtime.available_isas)}")
    click.echo(f"threads: {runtime.threads}")
    for extra, modules in EXTRAS.items():
        missing = [module for module in modules if not is_installed(module)]
        state = f"missing {', '.join(missing)}" if missing else "installed"
        click.echo(f"extra {extra}: {state}")
