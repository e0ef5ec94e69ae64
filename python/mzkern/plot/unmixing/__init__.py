"""Figures of a factorisation: profiles, spectra, and maps of an image's components."""

from mzkern.plot.unmixing._figures import plot_component, plot_map, plot_profiles

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.plot.unmixing._figures import build_report as build_report

__all__ = ["plot_component", "plot_map", "plot_profiles"]
