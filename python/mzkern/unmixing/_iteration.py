"""The loop that every iterative fit runs, and the state that it carries."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mzkern._arguments import as_integer, as_number
from mzkern._errors import ConvergenceWarning
from mzkern._progress import progress_bar
from mzkern.unmixing._row_blocks import PerRow

# A loss that is found as a difference is uncertain by about this share of the terms.
_ROUNDING = 8 * float(np.finfo(np.float64).eps)
# With momentum, one small change may be a turning point and not the end.
_CALM_ITERATIONS = 2


@dataclass(frozen=True)
class FitState:
    """All that a fit needs to go on. Apart from the handles in ``per_row``, it pickles.

    ``shared["spectra"]`` and ``per_row["profiles"]`` are the factors so far.
    """

    shared: dict[str, Any]
    per_row: dict[str, PerRow]
    loss: float = math.inf
    iteration: int = 0
    calm: int = 0  # iterations in a row that changed the loss by less than the tolerance

    @property
    def converged(self) -> bool:
        return self.calm >= _CALM_ITERATIONS


Hook = Callable[[FitState], object]


def hook_for(callback: Callable[[int], object] | None) -> Hook | None:
    """Adapt the ``callback`` argument of the public functions."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    return lambda state: callback(state.iteration)


@contextlib.contextmanager
def reporting(
    name: str, callback: Callable[[int], object] | None, progress: bool, max_iter: int
) -> Iterator[Hook]:
    """Yield the hook for the ``callback`` and ``progress`` arguments of the public functions."""
    report, total = hook_for(callback), as_integer(max_iter, "max_iter", minimum=1)
    with progress_bar(name, total, shown=progress) as show:

        def hook(state: FitState) -> None:
            show(state.iteration)
            if report:
                report(state)

        yield hook


@dataclass(frozen=True)
class Stopping:
    """When to stop: after ``max_iter``, or once the loss changes by less than ``tol`` of itself."""

    max_iter: int
    tol: float

    def __post_init__(self) -> None:
        as_integer(self.max_iter, "max_iter", minimum=1)
        as_number(self.tol, "tol", minimum=0)

    def iterate(
        self,
        advance: Callable[[FitState], FitState],
        state: FitState,
        scale: float,
        on_iteration: Hook | None = None,
    ) -> FitState:
        """Repeat ``advance``. ``scale`` is the size of the terms that make up the loss."""
        while state.iteration < self.max_iter and not state.converged:
            after = advance(state)
            change = abs(state.loss - after.loss)
            is_calm = self.tol > 0 and change <= self.tol * abs(after.loss) + _ROUNDING * scale
            state = replace(
                after, iteration=state.iteration + 1, calm=state.calm + 1 if is_calm else 0
            )
            if on_iteration:
                on_iteration(state)
        return state

    def warn_if_cut_short(self, state: FitState, name: str) -> None:
        """Warn at the line that called the public function, two frames above the caller."""
        if self.tol > 0 and not state.converged:
            message = (
                f"{name} stopped at max_iter={self.max_iter} before it reached "
                f"tol={self.tol:g}; raise either"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=4)


def with_momentum(
    step: Callable[[FitState, float], FitState], scale: float
) -> Callable[[FitState], FitState]:
    """Speed up ``step(state, momentum)`` by Nesterov's schedule, with restarts.

    A step that raises the loss is taken again without momentum, so the loss never rises.
    """

    def advance(state: FitState) -> FitState:
        streak = state.shared.get("streak", 0)
        after = step(state, streak / (streak + 3))
        if streak > 0 and not after.loss <= state.loss + _ROUNDING * scale:
            after, streak = step(state, 0.0), 0
        return replace(after, shared=after.shared | {"streak": streak + 1})

    return advance
