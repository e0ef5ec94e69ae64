"""How errors and warnings read on a terminal: one line each."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import TextIO

import click

from mzkern._errors import MissingExtraError

BAD_INPUT = 2  # the exit status, also if only some of many inputs failed

# Failures that the input or the machine causes. Anything else is a bug and keeps its traceback.
USER_ERRORS = (ValueError, OSError, MemoryError, MissingExtraError, click.ClickException)


def describe(error: BaseException) -> str:
    """Put the cause of an error into one line."""
    if isinstance(error, click.ClickException):
        text = error.format_message()
    elif isinstance(error, OSError) and error.filename and error.strerror:
        text = f"{error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError):
        text = f"out of memory ({error})" if str(error) else "out of memory"
    elif isinstance(error, USER_ERRORS):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return " ".join(line.strip() for line in text.splitlines())


@contextlib.contextmanager
def showing_news() -> Iterator[None]:
    """Print at once what the package logs, such as that it waits for a worker."""
    handler, log = logging.StreamHandler(sys.stderr), logging.getLogger("mzkern")
    handler.setFormatter(logging.Formatter("mzkern: warning: %(message)s"))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    """Stand in for ``warnings.showwarning``, without the source line."""
    click.echo(f"mzkern: warning: {message}", err=True)
