"""Whole LC-MS and GC-MS runs resolved into compounds, and many runs into one table."""

from mzkern.workflows.chromatography._align import align
from mzkern.workflows.chromatography._compounds import Compounds
from mzkern.workflows.chromatography._deconvolve import deconvolve
from mzkern.workflows.chromatography._drift import Drift
from mzkern.workflows.chromatography._study import Study

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.workflows.chromatography._align import make_study as make_study
from mzkern.workflows.chromatography._deconvolve import (
    DEFAULT_MIN_QUALITY as DEFAULT_MIN_QUALITY,
    IONISATIONS as IONISATIONS,
    is_whole_chromatogram as is_whole_chromatogram,
)

__all__ = ["Compounds", "Drift", "Study", "align", "deconvolve"]
