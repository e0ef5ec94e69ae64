"""Cross-correlation of ion traces, against one reference or pair by pair."""

from mzkern.correlation._correlate import correlate, correlograms
from mzkern.correlation._pairs import correlate_pairs
from mzkern.correlation._results import CorrelatedPairs, Correlation

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.correlation._correlate import correlate_part as correlate_part
from mzkern.correlation._problem import ONE_SCAN as ONE_SCAN

__all__ = ["CorrelatedPairs", "Correlation", "correlate", "correlate_pairs", "correlograms"]
