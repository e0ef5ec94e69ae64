"""Protein sequences in FASTA format."""

import re

from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.io._text import quoted, read_text

_NO_RESIDUE = re.compile(r"[^A-Z*]")
# Blanks and position numbers, as a web page shows a sequence, and the gaps of an alignment.
_LAYOUT = re.compile(r"[\s\d.-]")


def read_fasta(path: PathLike) -> dict[str, str]:
    """Return each protein's sequence in capitals, by its whole header line.

    A header that comes again gets a number, as in "albumin (2)".
    """
    pieces: dict[str, list[str]] = {}
    name, header_line = "", 0

    def check_last() -> None:
        if header_line and not any(pieces[name]):
            raise InputError(f"{path}: line {header_line}: {quoted(name)} has no sequence")

    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), start=1):
        if line.startswith(">"):
            check_last()
            header = name = line[1:].strip() or "unnamed"
            copies = 1
            while name in pieces:
                name = f"{header} ({(copies := copies + 1)})"
            pieces[name], header_line = [], number
        elif line and not line.startswith((";", "#")):
            if not header_line:
                raise InputError(f"{path}: line {number}: {quoted(line)} is no '>' header of FASTA")
            residues = _LAYOUT.sub("", line).upper()
            if stray := _NO_RESIDUE.search(residues):
                raise InputError(f"{path}: line {number}: {stray[0]!r} is no amino acid")
            pieces[name].append(residues)
    check_last()
    if not pieces:
        raise InputError(f"{path}: the file holds no sequence")
    return {name: "".join(lines).rstrip("*") for name, lines in pieces.items()}
