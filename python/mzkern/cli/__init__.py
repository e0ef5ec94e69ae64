"""The ``mzkern`` command. Its commands and flags are public; its Python modules are not."""

from mzkern.cli._main import main

__all__ = ["main"]
