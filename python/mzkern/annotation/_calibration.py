"""A correction of the m/z scale."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mzkern._display import ShownAsTable
from mzkern._typing import Booleans, Doubles

if TYPE_CHECKING:
    import pandas as pd

# How far the curve runs on past the outer known masses, as a share of their span. Then it stays
# level, since a slope is known only as well as the span that it was measured over.
_REACH = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(ShownAsTable):
    """The mass error in ppm as a polynomial of the measured m/z, and the peaks that gave it.

    Attributes:
        coefficients: Of the polynomial, the highest power first.
        mz: The measured m/z of each calibrant that was found.
        reference_mz: Its true m/z.
        used: False for the outliers, which the fit left out.
        held_out_ppm: The median error of a used calibrant when the fit is made without it.
        reach: How far the curve runs on past the outer calibrants, as a share of their span.
    """

    coefficients: tuple[float, ...]
    mz: Doubles
    reference_mz: Doubles
    used: Booleans
    held_out_ppm: float
    reach: float = _REACH

    def __repr__(self) -> str:
        return (
            f"Calibration({self.used.sum()} calibrants, degree {len(self.coefficients) - 1}, "
            f"{self.held_out_ppm:.2f} ppm held out)"
        )

    def __str__(self) -> str:
        if not any(self.coefficients):
            return f"not recalibrated: {self.used.sum()} calibrants show no drift"
        first, last = self.error_ppm([self.mz[self.used].min(), self.mz[self.used].max()])
        text = f"recalibrated by {first:+.1f} to {last:+.1f} ppm on {self.used.sum()} calibrants"
        return f"{text}, {self.held_out_ppm:.2f} ppm held out" if self.used.sum() > 1 else text

    def error_ppm(self, mz: ArrayLike) -> Doubles:
        """Return the error of the uncorrected scale at these measured m/z values."""
        low, high = self.mz[self.used].min(), self.mz[self.used].max()
        values = np.asarray(mz, dtype=np.float64)
        inside = np.clip(values, low, high)
        at_low, at_high = np.polyval(self.coefficients, [low, high])
        # A parabola soon runs wild outside its points, so its chord carries on in its place.
        beyond = np.clip((values - inside) / ((high - low) or 1.0), -self.reach, self.reach)
        error: Doubles = np.polyval(self.coefficients, inside) + beyond * (at_high - at_low)
        return error

    def apply(self, mz: ArrayLike) -> Doubles:
        """Return corrected m/z values."""
        return np.asarray(mz, dtype=np.float64) / (1 + 1e-6 * self.error_ppm(mz))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a calibrant, with its error before and after the correction."""
        import pandas as pd

        return pd.DataFrame(
            {
                "mz": self.mz,
                "reference_mz": self.reference_mz,
                "error_before_ppm": (self.mz / self.reference_mz - 1) * 1e6,
                "error_after_ppm": (self.apply(self.mz) / self.reference_mz - 1) * 1e6,
                "used": self.used,
            }
        )
