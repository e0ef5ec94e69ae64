"""What the mobility workflow returns. Drift times and widths are in the unit of the axis."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from mzkern._arguments import as_choice, as_integer
from mzkern._display import ShownAsTable
from mzkern._typing import Doubles
from mzkern.signals import IonTraces, Spectrum
from mzkern.workflows.mobility._mass_peaks import MassPeaks, pooled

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
        saturated: Whether tall peaks are flattened by dead time.
        shift: How much earlier ions arrive at high energy; None without low-energy data.
        dead_time_loss: The share of its ions that the tallest point has lost.
        arrival_spread: How much later a species' heaviest ion would arrive than its lightest.
        scatter: How far the ions of one species differ in position beyond that, in sigmas. Species
            that are not much further apart stay one component.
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
    dead_time_loss: float = 0.0
    arrival_spread: float = 0.0
    scatter: float = 0.0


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
        confidence: The probability that it is a species of its own, and not part of the others.
        split_from: The nearest component, if the two overlap.
        apex_error: The standard error of ``apex``, with that from rival fits.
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
    confidence: float = 1.0
    split_from: int | None = None
    apex_error: float = 0.0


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
class Resolution(ShownAsTable):
    """Within each window, ``traces.intensity ≈ profiles @ spectra`` over its own components.

    Attributes:
        traces: The drift bins x channels that were resolved, along a rising axis.
        profiles: Drift bins x components: the intensity of each, and 0 outside its window.
        spectra: Components x channels; each sums to 1.
        mass_peaks: If the channels are the points of a profile, the peaks that they make.
    """

    traces: IonTraces
    low_energy: IonTraces | None
    windows: tuple[Window, ...]
    components: tuple[Component, ...]
    peaks: tuple[DriftPeak, ...]
    profiles: Doubles
    spectra: Doubles
    mass_peaks: MassPeaks | None = None

    def __repr__(self) -> str:
        return f"Resolution({len(self.components)} components, {len(self.windows)} windows)"

    @property
    def apexes(self) -> Doubles:
        """The apex of each component."""
        return np.array([component.apex for component in self.components])

    def measured_profiles(self) -> Doubles:
        """Return the points under ``profiles``: NaN outside a component's window.

        They are the data in its channels, less their baselines and the fit of the others. A
        channel's misfit is shared out as its intensity is.
        """
        measured = np.full(self.profiles.shape, np.nan)
        axis, totals = self.traces.axis, self.profiles.sum(axis=0)
        for window in self.windows:
            own = np.flatnonzero([c.window == window.window for c in self.components])
            rows = np.flatnonzero((axis >= window.low) & (axis <= window.high))
            used = np.flatnonzero(self.spectra[own].any(axis=0))
            fitted, spectra = self.profiles[np.ix_(rows, own)], self.spectra[np.ix_(own, used)]
            misfit = self.traces.intensity[np.ix_(rows, used)] - fitted @ spectra
            misfit -= np.median(misfit, axis=0).clip(0)
            amounts = np.abs(spectra * totals[own, None]) + 1e-300
            measured[np.ix_(rows, own)] = fitted + misfit @ (amounts / amounts.sum(axis=0)).T
        return measured

    def drift_map(self, columns: int = 400) -> IonTraces:
        """Return the data as drift bins x so many even ranges of m/z, to draw as an image."""
        count, mz = as_integer(columns, "columns", minimum=1), self.traces.mz
        edges = np.histogram_bin_edges(mz, count)
        places = np.clip(np.searchsorted(edges, mz, side="right") - 1, 0, count - 1)
        image, middles = pooled(self.traces.intensity, places, count), (edges[:-1] + edges[1:]) / 2
        return dataclasses.replace(self.traces, mz=middles, intensity=image, labels=())

    def to_frame(self, table: Table = "components") -> "pd.DataFrame":
        """Return a row a component, a window, an ion peak or a product ion.

        A product ion has its component, its precursor and its ``share`` of the channel.
        """
        import pandas as pd

        frame = pd.DataFrame(self.to_columns(table))
        return frame.astype({"split_from": "Int64"}) if table == "components" else frame

    def to_columns(self, table: Table = "components") -> dict[str, Any]:
        """As ``to_frame``, but as a plain mapping, which needs no pandas."""
        if as_choice(table, "table", get_args(Table)) == "products":
            return self._products()
        kind = {"components": Component, "windows": Window, "peaks": DriftPeak}[table]
        names = [field.name for field in dataclasses.fields(kind)]
        return {name: [getattr(row, name) for row in getattr(self, table)] for name in names}

    def _products(self) -> dict[str, Any]:
        mz, intensities = self._ions()
        windows = np.array([component.window for component in self.components])
        totals = np.equal.outer(np.arange(windows.max() + 1), windows) @ intensities
        owners, channels = np.nonzero(intensities)
        precursors = np.array([c.precursor_mz for c in self.components], dtype=np.float64)
        return {
            "component": owners + 1,
            "precursor_mz": precursors[owners],
            "mz": mz[channels],
            "intensity": intensities[owners, channels],
            "share": intensities[owners, channels] / totals[windows[owners], channels],
        }

    def to_spectra(self) -> list[Spectrum]:
        """Return each component's product ions, ready for ``mzkern.io.write_mgf``."""
        (mz, intensities), times = self._ions(), self.traces.metadata.get("time_range")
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
            for component, intensity in zip(self.components, intensities, strict=True)
        ]

    def _ions(self) -> tuple[Doubles, Doubles]:
        """Return the rising m/z of the ions, and components x their intensities."""
        totals = np.array([component.intensity for component in self.components])
        mz, intensities = self.traces.mz, self.spectra * totals[:, None]
        if self.mass_peaks:
            mz, intensities = self.mass_peaks.mz, pooled(intensities, self.mass_peaks.of_column)
        order = np.argsort(mz, kind="stable")
        faintest = _FAINTEST_PRODUCT * np.maximum(intensities.max(axis=1, keepdims=True), 0)
        return mz[order], np.where(intensities > faintest, intensities, 0.0)[:, order]
