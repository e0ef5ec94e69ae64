"""Figures of a factorisation, and the report of the unmix workflow."""

from mzkern.plot.unmixing._figures import plot_component, plot_map, plot_profiles
from mzkern.plot.unmixing._report import report

__all__ = ["plot_component", "plot_map", "plot_profiles", "report"]
