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
