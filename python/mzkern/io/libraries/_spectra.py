"""Reads the spectra of a library, whichever its format."""

from typing import Literal

from mzkern._arguments import as_choice
from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.io._detect import open_source
from mzkern.io._text import read_text
from mzkern.io.libraries._mgf import parse_mgf
from mzkern.io.libraries._msp import parse_msp
from mzkern.io.libraries._records import as_spectra
from mzkern.signals import Spectrum

_LIBRARY_PARSERS = {"msp": parse_msp, "mgf": parse_mgf}
LIBRARY_FORMATS = frozenset(_LIBRARY_PARSERS)


def read_spectra(path: PathLike, *, time_unit: Literal["s", "min"] | None = None) -> list[Spectrum]:
    """Read the spectra of an MSP or MGF file, with their peaks in the order of the file.

    ``time_unit`` is that of retention times which state none. By default they are minutes, or
    seconds if one of them is above 200.
    """
    if time_unit is not None:
        as_choice(time_unit, "time_unit", ("s", "min"))
    source = open_source(path)
    path, kind = source.path, source.kind
    if kind == "table" and path.suffix.lower() in (".msp", ".mgf"):
        kind = path.suffix.lower()[1:]  # its parser can say what is wrong, and where
    if kind not in _LIBRARY_PARSERS:
        raise InputError(f"{path}: this is neither MSP ('Num Peaks:') nor MGF ('BEGIN IONS')")
    return as_spectra(path, _LIBRARY_PARSERS[kind](path, read_text(source)), time_unit)
