"""The data types that readers give and workflows take, and the way from scans to ion traces."""

from mzkern.signals._peaks import PeakList, Spectrum
from mzkern.signals._run import Run
from mzkern.signals._scan import Scan
from mzkern.signals._traces import IonTraces

__all__ = [
    "IonTraces",
    "PeakList",
    "Run",
    "Scan",
    "Spectrum",
]
