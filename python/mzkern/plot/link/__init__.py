"""Figures and the searchable report of the link workflow."""

from mzkern.plot.link._alignment import alignment_svg
from mzkern.plot.link._figures import plot_alignment, plot_explained
from mzkern.plot.link._report import report

__all__ = ["alignment_svg", "plot_alignment", "plot_explained", "report"]
