"""A progress bar for long computations, shown on a terminal only."""

import contextlib
import sys
from collections.abc import Callable, Iterator

_DELAY_SECONDS = 1.0


@contextlib.contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield a call that takes how many steps are done, and optionally how many there are."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from tqdm import tqdm

    with tqdm(desc=description, total=total, delay=_DELAY_SECONDS, leave=False) as bar:

        def update(done: int, total: int | None = None) -> None:
            bar.total = total or bar.total
            bar.update(done - bar.n)

        yield update
