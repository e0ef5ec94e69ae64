"""Readers and writers. A reader tells the format from the content, not from the name."""

from mzkern.io._calibrants import read_calibrants
from mzkern.io._convert import convert
from mzkern.io._csv import write_table
from mzkern.io._detect import detect_format
from mzkern.io._fasta import read_fasta
from mzkern.io._formula_table import read_formula_table
from mzkern.io._matrix import write_traces
from mzkern.io._mgf import write_mgf
from mzkern.io._msp import write_msp
from mzkern.io._mzml_writer import write_mzml
from mzkern.io._pseudospectra import read_pseudospectra
from mzkern.io._read import open_traces, read_peaks, read_run, read_spectra, read_traces
from mzkern.io._recipe import read_recipe, write_recipe
from mzkern.io._standards import read_standards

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
