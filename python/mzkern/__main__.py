"""The ``mzkern`` program, also run as ``python -m mzkern``."""

import gc
from typing import NoReturn

from mzkern.cli import main


def _run() -> NoReturn:
    """Run a command in a process that is ours alone."""
    try:
        main()
    finally:
        gc.freeze()  # a last collection would take a tenth of a short run, and free nothing of use


if __name__ == "__main__":
    _run()
