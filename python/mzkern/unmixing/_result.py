"""The result of a factorisation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_choice
from mzkern._display import ShownAsTable
from mzkern._typing import Doubles

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Factorization(ShownAsTable):
    """The model ``data ≈ profiles @ spectra``.

    Attributes:
        profiles: Scans x components.
        spectra: Components x ions.
        lack_of_fit: ``100 * norm(data - model) / norm(data)``, unweighted, over the values that
            are not missing.
        n_iter: The iterations that were run.
        converged: Whether the fit reached its tolerance.
        run_lengths: The scans of each run, if the data was a list of runs.
        mz: The m/z of each ion, if the data carried it.
        axis: The place of each scan on the data's axis, likewise.
        axis_title: That axis with its unit, as in "time (s)".
    """

    profiles: Doubles
    spectra: Doubles
    lack_of_fit: float
    n_iter: int
    converged: bool
    run_lengths: tuple[int, ...] = ()
    mz: Doubles | None = None
    axis: NDArray[Any] | None = None
    axis_title: str = "scan"

    def profiles_by_run(self) -> list[Doubles]:
        """Return the profiles of each run apart."""
        return np.split(self.profiles, np.cumsum(self.run_lengths[:-1], dtype=np.int64))

    def to_frame(self, factor: Literal["profiles", "spectra"] = "profiles") -> "pd.DataFrame":
        """Return a table with a column for each component, and a row for each scan or ion."""
        import pandas as pd

        is_profiles = as_choice(factor, "factor", ("profiles", "spectra")) == "profiles"
        names = [f"component_{number + 1}" for number in range(len(self.spectra))]
        table = pd.DataFrame(self.profiles if is_profiles else self.spectra.T, columns=names)
        labels, title = (self.axis, self.axis_title) if is_profiles else (self.mz, "mz")
        if labels is not None:
            return table.set_axis(pd.Index(labels, name=title))
        return table.rename_axis("scan" if is_profiles else "ion")

    def __repr__(self) -> str:
        (scans, components), ions = self.profiles.shape, self.spectra.shape[1]
        return (
            f"Factorization({scans} scans x {components} components x {ions} ions, "
            f"lack_of_fit={self.lack_of_fit:.4g}%, n_iter={self.n_iter}, "
            f"converged={self.converged})"
        )
