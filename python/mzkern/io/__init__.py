"""Readers and writers. A reader tells the format from the content, not from the name."""

from mzkern.io._convert import convert
from mzkern.io._detect import detect_format
from mzkern.io._read import open_traces, read_peaks, read_run, read_traces
from mzkern.io.libraries import read_fasta, read_pseudospectra, read_spectra, write_mgf, write_msp
from mzkern.io.runs import write_mzml
from mzkern.io.tables import (
    read_calibrants,
    read_formula_table,
    read_recipe,
    read_standards,
    write_recipe,
    write_table,
    write_traces,
)

# isort: split
# For mzkern's own packages. Only what `__all__` lists is public.
from mzkern.io._convert import write_store as write_store
from mzkern.io._detect import open_source as open_source
from mzkern.io._files import Source as Source, as_path as as_path
from mzkern.io._read import (
    RUN_FORMATS as RUN_FORMATS,
    matrix_store as matrix_store,
    read_points as read_points,
)
from mzkern.io._selection import Selection as Selection
from mzkern.io._text import parse_number as parse_number
from mzkern.io.libraries import deconvoluted_file as deconvoluted_file
from mzkern.io.store import Store as Store, attributes_of as attributes_of
from mzkern.io.tables import (
    read_drift_table as read_drift_table,
    read_factor_table as read_factor_table,
    read_table as read_table,
    write_factor_tables as write_factor_tables,
)

__all__ = [
    "convert",
    "detect_format",
    "open_traces",
    "read_calibrants",
    "read_fasta",
    "read_formula_table",
    "read_peaks",
    "read_pseudospectra",
    "read_recipe",
    "read_run",
    "read_spectra",
    "read_standards",
    "read_traces",
    "write_mgf",
    "write_msp",
    "write_mzml",
    "write_recipe",
    "write_table",
    "write_traces",
]
