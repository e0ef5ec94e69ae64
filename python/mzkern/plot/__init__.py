"""Figures and HTML reports, drawn from result objects. Needs the ``plot`` extra.

Each workflow has a subpackage here. Its plot functions take ``ax=`` and return the axes.
"""

from mzkern._lazy import lazy_submodules as _lazy_submodules
from mzkern.plot._basic import plot_spectrum, plot_traces
from mzkern.plot._report import Report

__all__ = ["Report", "plot_spectrum", "plot_traces"]

__getattr__ = _lazy_submodules(__name__, ("ambient", "link", "mobility", "sims", "unmixing"))
