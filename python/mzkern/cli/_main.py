"""Finds the command, runs it, and turns every foreseeable failure into one line."""

import contextlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

import click

from mzkern import __version__
from mzkern._atomic import READABLE_NAMES
from mzkern._reads import noting_reads
from mzkern.cli._messages import BAD_INPUT, USER_ERRORS, describe, show_warning, showing_news
from mzkern.cli.commands import COMMANDS, load_command

_INTERRUPTED = 130
_CLOSED_PIPE = 141
_TERMINATED = 143


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return load_command(cmd_name) if cmd_name in COMMANDS else None


@click.group("mzkern", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mzkern")
def _group() -> None:
    """Fast correlation, formula enumeration and unmixing for mass spectrometry."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit: 0 on success, 2 on bad input, 130 on Ctrl-C, 143 on SIGTERM."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=READABLE_NAMES)
    with warnings.catch_warnings(), noting_reads(), showing_news(), _unwinding_when_terminated():
        warnings.showwarning = show_warning
        sys.exit(_run(arguments))


@contextlib.contextmanager
def _unwinding_when_terminated() -> Iterator[None]:
    """Slurm sends SIGTERM before it kills. As at Ctrl-C, save the checkpoint and clean up."""

    def stop(*_: object) -> NoReturn:
        click.echo("mzkern: terminated", err=True)
        sys.exit(_TERMINATED)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        status = _group.main(arguments, prog_name="mzkern", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.Abort:
        click.echo("mzkern: interrupted", err=True)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except USER_ERRORS as error:
        click.echo(f"mzkern: error: {describe(error)}", err=True)
        return BAD_INPUT
    return status if isinstance(status, int) else 0
