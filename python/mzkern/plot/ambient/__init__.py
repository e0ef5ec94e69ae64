"""Figures and the report of the ambient workflow. Groups are named by their number, from 1."""

from mzkern.plot.ambient._figures import (
    plot_after,
    plot_before,
    plot_correlograms,
    plot_group,
    plot_groups,
    plot_lags,
    plot_traces,
)
from mzkern.plot.ambient._report import report

__all__ = [
    "plot_after",
    "plot_before",
    "plot_correlograms",
    "plot_group",
    "plot_groups",
    "plot_lags",
    "plot_traces",
    "report",
]
