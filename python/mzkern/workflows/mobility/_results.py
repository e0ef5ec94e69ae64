"""What the mobility workflow returns. Drift times and widths are in the unit of the axis."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from mzkern._arguments import as_choice
from mzkern._typing import Doubles
from mzkern.signals import IonTraces, Spectrum

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = Literal["components", "windows", "peaks", "products"]

# Product ions under this share of a component's base peak are left out of lists.
_FAINTEST_PRODUCT = 0.001


@dataclass(frozen=True)
class Window:
    """A range of drift bins that was resolved on its own.

    Attributes:
        window: Its number, from 1.
        low, high: Its first and last bin.
        method: The solver, and ``reason`` why it was that one.
        n_found: The components that the data supports, whichever count was asked for.
        lack_of_fit: In percent of the window's norm.
        sigma: Of a Gaussian as wide as the median species.
        asymmetry: Of the learned shape: the rear half-width over the front one at 10% height.
        gain: The signal of one ion, as the noise tells it.
        saturated: Whether tall peaks are flattened.
        shift: How much earlier ions arrive at high energy; None without low-energy data.
    """

    window: int
    low: float
    high: float
    method: str
    reason: str
    n_found: int
    lack_of_fit: float
    sigma: float
    asymmetry: float
    gain: float
    saturated: bool
    shift: float | None


@dataclass(frozen=True)
class Component:
    """One resolved species.

    Attributes:
        component, window: Their numbers, from 1.
        apex: Of a cubic spline through its profile.
        intensity: Summed over the window and all channels.
        precursor_mz: The low-energy ion that it belongs to; None without one.
        negative: Its most negative value over its base peak, in the profile or the spectrum.
        truncated: Whether the window cuts its peak above half height, so that ``apex`` is unsure.
    """

    component: int
    window: int
    apex: float
    intensity: float
    base_peak_mz: float
    precursor_mz: float | None
    negative: float
    truncated: bool
    method: str


@dataclass(frozen=True)
class DriftPeak:
    """One ion's peak, at low energy if there is such data. One too wide hints at co-elution."""

    window: int
    mz: float
    apex: float
    sigma: float
    height: float
    too_wide: bool


@dataclass(frozen=True, eq=False, repr=False)
class Resolution:
    """Within each window, ``traces.intensity ≈ profiles @ spectra`` over its own components.

    Attributes:
        traces: The drift bins x channels that were resolved, along a rising axis.
        profiles: Drift bins x components: the intensity of each, and 0 outside its window.
        spectra: Components x channels; each sums to 1.
    """

    traces: IonTraces
    low_energy: IonTraces | None
    windows: tuple[Window, ...]
    components: tuple[Component, ...]
    peaks: tuple[DriftPeak, ...]
    profiles: Doubles
    spectra: Doubles

    def __repr__(self) -> str:
        return f"Resolution({len(self.components)} components, {len(self.windows)} windows)"

    @property
    def apexes(self) -> Doubles:
        """The apex of each component."""
        return np.array([component.apex for component in self.components])

    def to_frame(self, table: Table = "components") -> "pd.DataFrame":
        """Return a row a component, a window, an ion peak or a product ion.

        A product ion has its component, its precursor and its ``share`` of the channel.
        """
        import pandas as pd

        return pd.DataFrame(self.to_columns(table))

    def to_columns(self, table: Table = "components") -> dict[str, Any]:
        """As ``to_frame``, but as a plain mapping, which needs no pandas."""
        if as_choice(table, "table", get_args(Table)) == "products":
            return self._products()
        kind = {"components": Component, "windows": Window, "peaks": DriftPeak}[table]
        names = [field.name for field in dataclasses.fields(kind)]
        return {name: [getattr(row, name) for row in getattr(self, table)] for name in names}

    def _products(self) -> dict[str, Any]:
        intensities = self._intensities()
        windows = np.array([component.window for component in self.components])
        totals = np.equal.outer(np.arange(windows.max() + 1), windows) @ intensities
        order = np.argsort(self.traces.mz, kind="stable")
        owners, places = np.nonzero(intensities[:, order])
        channels = order[places]
        precursors = np.array([c.precursor_mz for c in self.components], dtype=np.float64)
        return {
            "component": owners + 1,
            "precursor_mz": precursors[owners],
            "mz": self.traces.mz[channels],
            "intensity": intensities[owners, channels],
            "share": intensities[owners, channels] / totals[windows[owners], channels],
        }

    def to_spectra(self) -> list[Spectrum]:
        """Return each component's product ions, ready for ``mzkern.io.write_mgf``."""
        order = np.argsort(self.traces.mz, kind="stable")
        mz, times = self.traces.mz[order], self.traces.metadata.get("time_range")
        return [
            Spectrum(
                mz[intensity > 0],
                intensity[intensity > 0],
                name=f"component_{component.component}",
                precursor_mz=component.precursor_mz,
                time=None if times is None else sum(times) / 2,
                polarity=self.traces.polarity,
                metadata={"ION_MOBILITY": f"{component.apex:.6g}"},
            )
            for component, intensity in zip(
                self.components, self._intensities()[:, order], strict=True
            )
        ]

    def _intensities(self) -> Doubles:
        totals = np.array([component.intensity for component in self.components])
        intensities = self.spectra * totals[:, None]
        faintest = _FAINTEST_PRODUCT * np.maximum(intensities.max(axis=1, keepdims=True), 0)
        return np.where(intensities > faintest, intensities, 0.0)
