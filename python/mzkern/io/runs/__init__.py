"""The formats that hold scans, one module each."""

from mzkern.io.runs._andi import AndiSource as AndiSource
from mzkern.io.runs._chromatograms import traces_of as traces_of
from mzkern.io.runs._imzml import ImzmlSource as ImzmlSource
from mzkern.io.runs._mzml import MzmlSource as MzmlSource
from mzkern.io.runs._mzml_writer import write_mzml as write_mzml
from mzkern.io.runs._mzmlb import MzmlbSource as MzmlbSource
from mzkern.io.runs._mzxml import MzxmlSource as MzxmlSource
from mzkern.io.runs._source import FileSource as FileSource
from mzkern.io.runs._thermo import ThermoSource as ThermoSource
from mzkern.io.runs._timstof import TimstofSource as TimstofSource
from mzkern.io.runs._vendor import VendorSource as VendorSource, converting as converting
