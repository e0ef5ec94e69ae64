"""Finds a range of time in an indexed mzML file, so that the rest need not be read."""

import bisect
import functools
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, MutableSequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mzkern.io.runs._mzml_terms import TERMS, spectrum_form
from mzkern.io.runs._xml import Batch, parse_form

_LEAST_BYTES = 8 << 20  # a smaller file is scanned as fast as its index
_MOST_HEAD_BYTES = 8 << 20
_PROBE_BYTES = 16 << 10  # holds the parameters of a spectrum
_PIECE_BYTES = 1 << 20
_CHECKED_TIMES = 48
_MOST_SERIES = 32
_INDEX_PLACE = re.compile(rb"<indexListOffset>\s*([0-9]{1,18})\s*<")
# The last number of a name counts the scans. What comes before may name a Waters function.
_ENTRY = re.compile(rb'<offset idRef="([^"]*=)([0-9]{1,18})"[^>]*>\s*([0-9]{1,18})\s*</offset>')


def pieces_between(
    path: Path, start: float, end: float, size: int
) -> Callable[[], Iterator[bytes]] | None:
    """Return the head of the file and the spectra around a range; None if the index will not do."""
    if path.stat().st_size < _LEAST_BYTES:
        return None
    with path.open("rb") as stream:
        try:
            spans = _spans(stream, start, end)
        except ValueError:  # reading the whole file shows whether more than its index is at fault
            return None

    def pieces() -> Iterator[bytes]:
        with path.open("rb") as stream:
            for first, last in spans:
                stream.seek(first)
                for place in range(first, last, size):
                    yield stream.read(min(size, last - place))

    return pieces


def _spans(stream: BinaryIO, start: float, end: float) -> list[tuple[int, int]]:
    series, index_at = _index(stream)
    head_bytes = min(offsets[0] for offsets in series)
    if head_bytes > _MOST_HEAD_BYTES:
        raise ValueError("the head is too long")
    time_at = functools.cache(functools.partial(_time_at, stream, head_bytes))
    first, last = index_at, head_bytes
    for offsets in series:
        checked = np.unique(np.linspace(0, len(offsets) - 1, _CHECKED_TIMES).astype(int))
        if np.any(np.diff([time_at(offsets[place]) for place in checked]) < 0):
            raise ValueError("the spectra are not in order of time")
        low = bisect.bisect_left(offsets, start, key=time_at)
        high = bisect.bisect_right(offsets, end, key=time_at)
        if low < high:
            first = min(first, offsets[low])
            last = max(last, offsets[high] if high < len(offsets) else index_at)
    return [(0, head_bytes), (first, last)]


def _index(stream: BinaryIO) -> tuple[list[MutableSequence[int]], int]:
    """Return the offsets of each series of spectra that was numbered as it was acquired."""
    stream.seek(-_PROBE_BYTES, 2)
    if not (found := _INDEX_PLACE.search(stream.read())):
        raise ValueError("there is no index")
    stream.seek(index_at := int(found[1]))
    numbers: dict[bytes, MutableSequence[int]] = defaultdict(lambda: array("q"))
    offsets: dict[bytes, MutableSequence[int]] = defaultdict(lambda: array("q"))
    text = stream.read(_PIECE_BYTES)
    if not re.match(rb'\s*<indexList[^>]*>\s*<index name="spectrum">', text):
        raise ValueError("the index is not where it should be")
    while True:
        entries, ending, _ = text.partition(b"</index>")
        whole = len(entries) if ending else entries.rfind(b"<offset ")
        parsed = _ENTRY.findall(entries, 0, whole)
        for name, number, offset in parsed:
            numbers[name].append(int(number))
            offsets[name].append(int(offset))
        is_understood = 0 < len(parsed) == entries.count(b"<offset ", 0, whole)
        if not is_understood or len(numbers) > _MOST_SERIES:
            raise ValueError("the names of the spectra do not show their order")
        if ending:
            break
        text = entries[whole:] + stream.read(_PIECE_BYTES)
    if any(np.any(np.diff(values) <= 0) for values in (*numbers.values(), *offsets.values())):
        raise ValueError("the spectra are not in order of acquisition")
    return list(offsets.values()), index_at


def _time_at(stream: BinaryIO, head_bytes: int, offset: int) -> float:
    scanner = TERMS.scanner()
    stream.seek(0)
    scanner.feed(stream.read(head_bytes))
    stream.seek(offset)
    header, has_arrays, _ = stream.read(_PROBE_BYTES).partition(b"<binaryDataArrayList")
    if has_arrays and header.lstrip().startswith(b"<spectrum "):
        scanner.feed(header + b"</spectrum>")
        batch = Batch(scanner, 0)
        form = spectrum_form(parse_form(batch.forms[0])[0], [], {}) if batch.forms else None
        if form and not math.isnan(time := form.header(batch.texts[0], batch.numbers[0]).time):
            return time
    raise ValueError("no timed mass spectrum starts here")
