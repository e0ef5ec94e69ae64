"""Figures and HTML reports, drawn from result objects. Needs the ``plot`` extra.

Each workflow has a subpackage here. Its plot functions take ``ax=`` and return the axes.
"""

from typing import TYPE_CHECKING

from mzkern._lazy import lazy_submodules as _lazy_submodules
from mzkern.plot._basic import plot_spectrum, plot_traces
from mzkern.plot.page import Report

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.plot.page import add_reading as add_reading

__all__ = ["Report", "plot_spectrum", "plot_traces"]

_WORKFLOWS = ("ambient", "annotation", "chromatography", "link", "mobility", "sims", "unmixing")

if TYPE_CHECKING:
    from mzkern.plot import (
        ambient as ambient,
        annotation as annotation,
        chromatography as chromatography,
        link as link,
        mobility as mobility,
        sims as sims,
        unmixing as unmixing,
    )
else:
    __getattr__ = _lazy_submodules(__name__, _WORKFLOWS)
