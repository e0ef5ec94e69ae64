"""The result of unmixing."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._display import ShownAsTable
from mzkern._typing import Doubles, Floats, Integers
from mzkern.unmixing import Factorization, RankEstimate
from mzkern.workflows.unmix._model import Model

if TYPE_CHECKING:
    import pandas as pd

_NAMED_IONS = 5


@dataclass(frozen=True, eq=False)
class Unmixing(ShownAsTable):
    """A fit with what is needed to show it; it holds no data matrix.

    Attributes:
        fit: It models the unscaled data, but its ``lack_of_fit`` is that of the scaled matrix.
        axis: For several runs, each run's own values, one run after another.
        rank: The estimated count, if none was given; also where fewer were fitted.
        estimate: The ``singular_values`` behind that count, and the ``noise_edge`` that they were
            held against.
        noise_model: "counts", "even" or "proportional", and ", correlated" if it is; empty if
            the options left nothing to choose.
        model: The settings, with the ``scaling`` and the ``loss`` that were used.
        measured: Scans x components: the data, summed over each component's ``checked_ions``.
            None for an image or a store.
        run_names: What the joined runs are called.
    """

    fit: Factorization
    mz: Doubles
    axis: Doubles
    axis_title: str
    labels: tuple[str, ...] = ()
    pixels: Integers | None = None
    rank: int | None = None
    estimate: RankEstimate | None = None
    noise_model: str = ""
    model: Model | None = None
    measured: Doubles | None = None
    run_names: tuple[str, ...] = ()

    @property
    def profiles(self) -> Floats:
        """Scans x components."""
        return self.fit.profiles

    @property
    def spectra(self) -> Floats:
        """Components x ions."""
        return self.fit.spectra

    @property
    def areas(self) -> Doubles:
        """Runs x components: total intensity, integrated over the axis or summed over pixels."""
        runs = self.fit.profiles_by_run()
        axes = np.split(self.axis, np.cumsum([len(run) for run in runs[:-1]], dtype=np.intp))
        areas = [
            np.abs(np.gradient(axis)) @ run if self.pixels is None and len(axis) > 1 else run.sum(0)
            for axis, run in zip(axes, runs, strict=True)
        ]
        return np.asarray(areas * self.spectra.sum(axis=1))

    @property
    def checked_ions(self) -> list[Integers]:
        """For each component, up to five ions that are strong in it and weak in the others."""
        shares = _shares(self.spectra)
        others = (shares.sum(axis=0) - shares) / max(len(shares) - 1, 1)
        return _best_ions(np.sqrt(shares) - np.sqrt(np.maximum(others, 0)))

    def to_frame(self) -> "pd.DataFrame":
        """Return the profiles along the axis, a column a component."""
        import pandas as pd

        names = [f"component_{number}" for number in range(1, len(self.spectra) + 1)]
        return pd.DataFrame(self.profiles, pd.Index(self.axis, name=self.axis_title), names)


def component_columns(result: Unmixing) -> dict[str, Any]:
    """Return a row a component, as plain columns."""
    totals = result.profiles.sum(axis=0) * result.spectra.sum(axis=1)

    def listed(ions: Integers) -> str:
        labels, mz = result.labels, result.mz
        return "; ".join((labels and labels[ion]) or f"{mz[ion]:.4f}" for ion in ions)

    areas = result.areas
    return {
        "component": np.arange(1, len(totals) + 1),
        "share": totals / (totals.sum() or 1.0),
        "apex": result.axis[result.profiles.argmax(axis=0)],
        "strongest_ions": [listed(ions) for ions in _best_ions(_shares(result.spectra))],
        "typical_ions": [listed(ions) for ions in result.checked_ions],
        "area": areas.sum(axis=0),
        **{f"area_{name}": area for name, area in zip(result.run_names, areas, strict=False)},
    }


def _shares(spectra: Floats) -> Doubles:
    return np.asarray(spectra / np.maximum(spectra.sum(axis=1, keepdims=True), 1e-300))


def _best_ions(merits: Doubles) -> list[Integers]:
    orders = np.argsort(-merits, axis=1, kind="stable")[:, :_NAMED_IONS]
    return [ions[row[ions] > 0] for ions, row in zip(orders, merits, strict=True)]
