"""The result of unmixing."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mzkern._typing import Doubles, Floats, Integers
from mzkern.unmixing import Factorization

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Unmixing:
    """A fit with what is needed to show it; it holds no data matrix.

    ``fit`` models the unscaled data, but its ``lack_of_fit`` is that of the scaled matrix.
    ``rank`` is the estimated count, if none was given.
    """

    fit: Factorization
    mz: Doubles
    axis: Doubles
    axis_title: str
    labels: tuple[str, ...] = ()
    pixels: Integers | None = None
    rank: int | None = None

    @property
    def profiles(self) -> Floats:
        """Scans x components."""
        return self.fit.profiles

    @property
    def spectra(self) -> Floats:
        """Components x ions."""
        return self.fit.spectra

    def to_frame(self) -> "pd.DataFrame":
        """Return the profiles along the axis, a column a component."""
        import pandas as pd

        names = [f"component_{number}" for number in range(1, len(self.spectra) + 1)]
        return pd.DataFrame(self.profiles, pd.Index(self.axis, name=self.axis_title), names)
