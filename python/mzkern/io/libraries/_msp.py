"""MSP, the text format of NIST libraries, MS-DIAL and MS-FINDER."""

import re
from collections.abc import Iterable
from pathlib import Path

from mzkern._atomic import open_text
from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.io._text import is_number, quoted
from mzkern.io.libraries._records import (
    Record,
    checked,
    field_lines,
    peak_rows,
    plain,
    sound_records,
)
from mzkern.io.tables import normalise
from mzkern.signals import Spectrum

_COUNT_KEYS = ("numpeaks", "numberofpeaks", "npeaks")
_LONGEST_COUNT = 12  # digits
_CLOSED = -1  # in place of the count of a record that is finished
_PEAK_START = re.compile(r"[(\[{]?\s*\.?[0-9][0-9.,eE+-]*(?:[\s:;,]|$)")
_TOKEN = re.compile(r'"[^"]*"?|[^\s;:"]+')


def parse_msp(path: Path, text: str) -> list[Record]:
    """Split the text into records. Odd ones are told of, and only a cut file is an error."""
    parser = _Parser()
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line:
            parser.end_paragraph()
        elif not line.startswith(("#", "//")):
            parser.add(number, line)
    parser.end_paragraph()
    parser.end_record()
    # A blank line closes a record, so a file that ends with one was not cut inside it.
    if parser.is_short and not re.search(r"\n[ \t]*\n\s*\Z", text[-100:]):
        last = parser.records[-1]
        raise InputError(f"{path}: {last.fault or last.doubt}; the file is cut short or damaged")
    return sound_records(path, parser.records)


class _Parser:
    """Gathers lines into records. Only what follows a line tells what some lines are."""

    def __init__(self) -> None:
        self.records: list[Record] = []
        self.is_short = False  # the last record lacks peaks
        self._count: int | None = None
        self._body: list[tuple[int, str]] = []  # peaks, or the rest of a wrapped field
        self._last_key = ""
        self._after_blank = True
        self._follows_peaks = False  # the last record began with no blank line above it

    def add(self, number: int, line: str) -> None:
        key, colon, value = line.partition(":")
        if colon and not (self._count is not None and _PEAK_START.match(line)):
            self._add_field(number, key, value.strip())
        elif self.records:  # else it is a title above the first record
            self._body.append((number, line))
        self._after_blank = False

    def _add_field(self, number: int, key: str, value: str) -> None:
        name = normalise(key)
        if self._starts_record(name):
            self.end_record()
            self._follows_peaks = bool(self.records) and not self._after_blank
            self.records.append(Record(number))
        record = self.records[-1]
        for _, line in self._body:
            record.continue_field(self._last_key, line)
        self._body = []
        if name not in _COUNT_KEYS:
            record.add_field(key, value)
            self._last_key = key
        elif value.isdecimal() and len(value) < _LONGEST_COUNT:
            self._count = int(value)
        else:
            record.doubt = f"line {number}: the number of peaks {quoted(value)} is no whole number"

    def _starts_record(self, name: str) -> bool:
        if not self.records or (name == "name" and name in self.records[-1].fields):
            return True
        is_first = self._after_blank or name in self.records[-1].fields
        if self._count is not None:  # fields may stand between the count and the peaks
            return bool(self._body) or name in _COUNT_KEYS or (is_first and self._count <= 0)
        has_peaks = bool(self._body) and all(_PEAK_START.match(line) for _, line in self._body)
        return has_peaks and is_first and name not in _COUNT_KEYS

    def end_paragraph(self) -> None:
        """New fields between a record's peaks and a blank line are that record's."""
        self._after_blank = True
        if self._follows_peaks and self._count is None and not self._body:
            before, last = self.records[-2:]
            if not last.fields.keys() & {"name", *before.fields}:
                before.fields |= self.records.pop().fields
                self._count = _CLOSED
        self._follows_peaks = False

    def end_record(self) -> None:
        count, body, self._count, self._body = self._count, self._body, None, []
        if not self.records or count == _CLOSED:
            return
        record = self.records[-1]
        for number, line in body:
            try:
                if _PEAK_START.match(line):
                    _add_peaks(record, line)
                elif record.mz or count is not None:
                    raise ValueError(f"{quoted(line)} is neither a field nor a peak")
                else:
                    record.continue_field(self._last_key, line)
            except ValueError as error:
                record.fault = f"line {number}: {error}"
                self.is_short = number == body[-1][0] and (count is None or len(record.mz) < count)
                return
        self.is_short = len(record.mz) < (1 if count is None else count)
        spectrum = f"the spectrum that starts on line {record.line}"
        if self.is_short and not record.mz:
            record.fault = f"{spectrum} has no peaks"
        elif count not in (None, len(record.mz)):
            record.doubt = f"{spectrum} announces {count} peaks, but has {len(record.mz)}"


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
