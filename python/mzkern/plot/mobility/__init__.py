"""Figures of a mobility deconvolution, after those of Pettit et al. (2018).

Components and windows go by their numbers in the result, from 1.
"""

from mzkern.plot.mobility._figures import plot_component, plot_mixture, plot_mobilogram, plot_window
from mzkern.plot.mobility._report import report

__all__ = ["plot_component", "plot_mixture", "plot_mobilogram", "plot_window", "report"]
