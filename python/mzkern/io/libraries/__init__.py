"""Files of many spectra or sequences: MSP, MGF, deconvoluted runs and FASTA."""

from mzkern.io.libraries._fasta import read_fasta as read_fasta
from mzkern.io.libraries._mgf import write_mgf as write_mgf
from mzkern.io.libraries._msp import write_msp as write_msp
from mzkern.io.libraries._pseudospectra import (
    deconvoluted_file as deconvoluted_file,
    read_pseudospectra as read_pseudospectra,
)
from mzkern.io.libraries._spectra import (
    LIBRARY_FORMATS as LIBRARY_FORMATS,
    read_spectra as read_spectra,
)
