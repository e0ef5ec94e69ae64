"""Figures and reports of whole LC-MS and GC-MS runs. Compounds go by their numbers, from 1."""

from mzkern.plot.chromatography._figures import (
    plot_chromatogram,
    plot_compound,
    plot_drift,
    plot_profile,
)
from mzkern.plot.chromatography._report import report
from mzkern.plot.chromatography._study import study_report

__all__ = [
    "plot_chromatogram",
    "plot_compound",
    "plot_drift",
    "plot_profile",
    "report",
    "study_report",
]
