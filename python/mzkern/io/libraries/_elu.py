"""ELU, the file in which AMDIS lists the components that it has deconvoluted."""

import re
from pathlib import Path

import numpy as np

from mzkern._errors import InputError
from mzkern.io._text import parse_number
from mzkern.signals import Pseudospectra

_HEADER = re.compile(r"(?im)^[ \t]*name:[ \t]*\|SC(\d+)(\|.*)$")
_COUNT = re.compile(r"(?im)^[ \t]*num peaks:[ \t]*(\d+)")
# A letter after the abundance flags a peak that may not belong to the component.
_PEAK = re.compile(r"\(\s*(\d+(?:\.\d+)?)\s*,\s*(\d+(?:\.\d+)?)\s*([A-Za-z][^()]*)?\)")
_BASE_PEAK = 999.0


def is_elu(text: str) -> bool:
    return _HEADER.search(text, 0, 10_000) is not None


def parse_elu(path: Path, text: str) -> Pseudospectra:
    """A component is known by its scan. Of several models at one scan, the first counts."""
    headers = list(_HEADER.finditer(text))
    rows: dict[int, list[tuple[float, float, float, int]]] = {}
    for header, end in zip(headers, [*(each.start() for each in headers[1:]), None], strict=True):
        scan, body = int(header[1]), text[header.end() : end]
        time, count = _field(header[2], "RT"), _COUNT.search(body)
        peaks = _PEAK.findall(body, count.end()) if count else []
        if time is None or count is None or len(peaks) != int(count[1]):
            line = text.count("\n", 0, header.start()) + 1
            cause = "has no retention time" if time is None else "is cut short or damaged"
            raise InputError(f"{path}: line {line}: the component at scan {scan} {cause}")
        scale = (_field(header[2], "AM") or _BASE_PEAK) / _BASE_PEAK
        sure = [(float(mz), float(height)) for mz, height, flag in peaks if not flag]
        rows.setdefault(scan, [(mz, time, scale * height, scan) for mz, height in sure if mz])
    return Pseudospectra(*np.array([row for own in rows.values() for row in own]).reshape(-1, 4).T)


def _field(header: str, key: str) -> float | None:
    found = re.search(rf"(?i)\|{key}(\d[\d.,]*)", header)
    return parse_number(found[1]) if found else None
