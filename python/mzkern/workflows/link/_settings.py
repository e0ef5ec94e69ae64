"""The settings that both methods work from."""

from dataclasses import dataclass

from mzkern.annotation import Bounds
from mzkern.signals import Run
from mzkern.workflows.link._sources import Ionisation


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of ``link_spectra``, with each method's defaults filled in."""

    ionisation: Ionisation
    ei_only: bool
    min_partners: int
    bounds: Bounds
    most_complexity: float
    ppm: float
    molecule_ppm: float  # wider than `ppm` where the soft run's accuracy is not known
    ei_sigma_ppm: float
    ci_sigma_ppm: float
    recalibrate: bool
    rt_tolerance: float
    top: int
    top_by: str
    prior: float
    ei_raw: Run | None
    ci_raw: Run | None
    progress: bool
    threads: int
