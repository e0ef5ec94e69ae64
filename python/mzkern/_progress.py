"""A progress bar for long reads and computations, shown on a terminal only."""

import contextlib
import sys
from collections.abc import Callable, Iterator

_QUIET_SECONDS = 1.0  # shorter work gets no bar


@contextlib.contextmanager
def progress_bar(
    description: str, total: int | None = None, unit: str = "it", *, shown: bool = True
) -> Iterator[Callable[..., None]]:
    """Yield a call that takes how much is done, and optionally how much there is."""
    if not shown or not sys.stderr or not sys.stderr.isatty():
        yield lambda *_: None
        return
    from tqdm import tqdm

    with tqdm(
        desc=description,
        total=total,
        unit=unit,
        unit_scale=unit == "B",
        delay=_QUIET_SECONDS,
        leave=False,
    ) as bar:

        def update(done: int, total: int | None = None) -> None:
            bar.total = total or bar.total
            bar.update(done - bar.n)

        yield update
