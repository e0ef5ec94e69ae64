"""The data types that readers give and workflows take, and the way from scans to ion traces."""

from mzkern.signals._centroid import centroid
from mzkern.signals._extract import average_spectrum, extract_traces
from mzkern.signals._join import join_traces
from mzkern.signals._peaks import PeakList, Spectrum
from mzkern.signals._pseudospectra import Pseudospectra
from mzkern.signals._run import Run
from mzkern.signals._scan import Scan
from mzkern.signals._stream import TraceStream
from mzkern.signals._traces import IonTraces

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.signals._checks import Polarity as Polarity, Range as Range, as_range as as_range
from mzkern.signals._extract import (
    check_ion_filters as check_ion_filters,
    extract_points as extract_points,
    stream_traces as stream_traces,
)
from mzkern.signals._join import continued_axis as continued_axis
from mzkern.signals._nearest import nearest as nearest, nearest_unsorted as nearest_unsorted
from mzkern.signals._pseudospectra import (
    COLUMN_TITLES as COLUMN_TITLES,
    TimeUnit as TimeUnit,
    bare_title as bare_title,
    find_column as find_column,
    find_columns as find_columns,
    in_minutes as in_minutes,
    unit_in_title as unit_in_title,
)
from mzkern.signals._run import ScanSource as ScanSource, ScanTest as ScanTest
from mzkern.signals._scaling import (
    SCALINGS as SCALINGS,
    Scaled as Scaled,
    scale as scale,
    scaled_type as scaled_type,
    scaling_divide as scaling_divide,
    scaling_divisors as scaling_divisors,
    scaling_measure as scaling_measure,
)
from mzkern.signals._scan import (
    NO_POINTS as NO_POINTS,
    set_points as set_points,
    unchecked_scan as unchecked_scan,
)
from mzkern.signals._sparse import SparseTraces as SparseTraces
from mzkern.signals._stream import Traces as Traces
from mzkern.signals._tolerance import given_tolerance as given_tolerance
from mzkern.signals._traces import MAX_VALUES as MAX_VALUES, SECONDS_PER_UNIT as SECONDS_PER_UNIT

__all__ = [
    "IonTraces",
    "PeakList",
    "Pseudospectra",
    "Run",
    "Scan",
    "Spectrum",
    "TraceStream",
    "average_spectrum",
    "centroid",
    "extract_traces",
    "join_traces",
]
