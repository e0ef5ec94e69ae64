"""MSP, the text format of NIST libraries, MS-DIAL and MS-FINDER."""

import re
from collections.abc import Iterable
from pathlib import Path

from mzkern._atomic import open_text
from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.io._text import is_number, quoted
from mzkern.io.libraries._records import Record, checked, field_lines, peak_rows, plain
from mzkern.io.tables import normalise
from mzkern.signals import Spectrum

_COUNT_KEYS = ("numpeaks", "numberofpeaks", "npeaks")
_PEAK_START = re.compile(r"[(\[{]?\s*\.?[0-9][0-9.,eE+-]*(?:[\s:;,]|$)")
_TOKEN = re.compile(r'"[^"]*"?|[^\s;:"]+')


def parse_msp(path: Path, text: str) -> list[Record]:
    """Split the text into records. A record with fewer peaks than it announces is an error."""
    records: list[Record] = []
    record: Record | None = None
    count: int | None = None
    number = 0
    try:
        for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
            if not line or line.startswith(("#", "//")):
                continue
            if record and (count is not None or ":" not in line) and _PEAK_START.match(line):
                _add_peaks(record, line)
                continue
            key, colon, value = line.partition(":")
            if not colon:
                if record and (record.mz or count is not None):
                    raise ValueError(f"{quoted(line)} is neither a field nor a peak")
                continue  # a title above the first record, or a comment that runs on
            name = normalise(key)
            renamed = record is not None and name == "name" and name in record.fields
            if record is None or record.mz or count is not None or renamed:
                _check_count(record, count)
                records.append(record := Record(number))
                count = None
            if name not in _COUNT_KEYS:
                record.add_field(key, value)
            elif (value := value.strip()).isdecimal():
                count = int(value)
            else:
                raise ValueError(f"the number of peaks {quoted(value)} is not a whole number")
        _check_count(record, count)
    except ValueError as error:
        raise InputError(f"{path}: line {number}: {error}") from None
    return records


def _check_count(record: Record | None, count: int | None) -> None:
    if record is None or count == len(record.mz) or (count is None and record.mz):
        return
    spectrum = f"the spectrum that starts on line {record.line}"
    if count is None:
        raise ValueError(f"{spectrum} has no peaks; the file is cut short or damaged")
    raise ValueError(f"{spectrum} announces {count} peaks, but has {len(record.mz)}")


def _add_peaks(record: Record, line: str) -> None:
    """Read "41 999", "41 999 "note"", "41 999; 42 10;", "41:999 42:10" or "(41 999) (42 10)"."""
    if line[0] in "([{":
        line = re.sub(r"[()\[\]{}]", " ", line)
    tokens = [token.rstrip(",") for token in _TOKEN.findall(line)]
    if "." in line or len(tokens) == 1 or ";" in line:  # then commas separate
        tokens = [part for token in tokens for part in _split_at_commas(token, len(tokens))]
    place = 0
    while place < len(tokens):
        if place + 1 == len(tokens):
            raise ValueError(f"the peak at {quoted(tokens[place])} has no intensity")
        mz, intensity, rest = tokens[place], tokens[place + 1], tokens[place + 2 : place + 4]
        if (len(rest) == 2 and all(map(is_number, rest))) or not rest:
            label, place = "", place + 2
        elif rest[0].startswith('"'):
            label, place = rest[0], place + 3
        else:  # an annotation with no quotes takes the rest of the line
            label, place = " ".join(tokens[place + 2 :]), len(tokens)
        record.add_peak(mz, intensity, label)


def _split_at_commas(token: str, tokens_in_line: int) -> list[str]:
    parts = token.split(",")
    is_pair = len(parts) == 2 and all(map(is_number, parts))
    return parts if is_pair and (tokens_in_line == 1 or "." in token) else [token]


def write_msp(spectra: Iterable[Spectrum] | Spectrum, path: PathLike) -> None:
    """Write spectra with the keys that MS-FINDER, SIRIUS and matchms read. Times are in minutes."""
    with open_text(path) as stream:
        for number, spectrum in enumerate(checked(spectra), start=1):
            own: dict[str, object] = {
                "NAME": spectrum.name.strip() or f"Spectrum {number}",
                "PRECURSORMZ": plain(spectrum.precursor_mz),
                "PRECURSORTYPE": spectrum.adduct,
                "FORMULA": spectrum.formula,
                "IONMODE": (spectrum.polarity or "").capitalize(),
                "CHARGE": spectrum.charge,
                "MSLEVEL": spectrum.ms_level and f"MS{spectrum.ms_level}",
                "RETENTIONTIME": "" if spectrum.time is None else plain(spectrum.time / 60),
            }
            lines = [*field_lines(own, spectrum, ": "), f"Num Peaks: {len(spectrum)}"]
            for mz, intensity, label in peak_rows(spectrum):
                note = '\t"' + label.replace('"', "'") + '"' if label else ""
                lines.append(f"{mz}\t{intensity}{note}")
            stream.write("\n".join(lines) + "\n\n")
