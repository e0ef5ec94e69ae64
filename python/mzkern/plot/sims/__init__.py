"""Figures and the report of the SIMS workflow."""

from mzkern.plot.sims._formulas import (
    plot_against_carbon,
    plot_calibration,
    plot_errors,
    plot_kendrick,
    plot_oxygen_against_hydrogen,
    plot_van_krevelen,
)
from mzkern.plot.sims._report import comparison_report, report
from mzkern.plot.sims._signals import (
    plot_class_profiles,
    plot_class_spectrum,
    plot_classes,
    plot_comparison,
    plot_component,
    plot_ion_profiles,
    plot_loadings,
)

__all__ = [
    "comparison_report",
    "plot_against_carbon",
    "plot_calibration",
    "plot_class_profiles",
    "plot_class_spectrum",
    "plot_classes",
    "plot_comparison",
    "plot_component",
    "plot_errors",
    "plot_ion_profiles",
    "plot_kendrick",
    "plot_loadings",
    "plot_oxygen_against_hydrogen",
    "plot_van_krevelen",
    "report",
]
