"""The report of ranked formulas."""

from mzkern.plot.annotation._report import report

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.plot.annotation._report import (
    add_evidence as add_evidence,
    peak_explorer as peak_explorer,
)

__all__ = ["report"]
