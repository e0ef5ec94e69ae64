"""Reads the scan filter of Thermo instruments, as in "FTMS + p ESI sid=20 Full ms [70-900]"."""

import functools
import re
from typing import Any

from mzkern.signals import Scan

_ANALYZER = re.compile(r"(?:FT|IT|TQ|SQ|TOF|AST)MS\b")
_NUMBER = r"[0-9]{1,9}(?:\.[0-9]{1,20})?"
_RANGE = re.compile(rf"[\[ ,]({_NUMBER})-({_NUMBER})(?=[],])")
_SETTINGS = {"source_energy": "sid", "faims_voltage": "cv"}


@functools.lru_cache(maxsize=256)
def fields_in(scan_filter: str) -> dict[str, Any]:
    """Return the fields of ``Scan`` that a filter gives. Other words, as "lock", are ignored."""
    fields: dict[str, Any] = {}
    if analyzer := _ANALYZER.match(scan_filter):
        fields["analyzer"] = analyzer[0]
    if "SIM" in scan_filter.split():
        fields["sim"] = True
    for name, key in _SETTINGS.items():
        if f"{key}=" in scan_filter and (
            setting := re.search(rf"\b{key}=(-?{_NUMBER})", scan_filter)
        ):
            fields[name] = float(setting[1])
    if ends := [end for pair in ranges_in(scan_filter) for end in pair]:
        fields["mz_window"] = (min(ends), max(ends))
    return fields


def ranges_in(scan_filter: str) -> list[tuple[float, float]]:
    """Return the ranges of m/z that a filter ends with."""
    return [(float(low), float(high)) for low, high in _RANGE.findall(scan_filter)]


def with_filter(scan: Scan, scan_filter: str) -> Scan:
    """Complete a scan that is still being made. Its filter overrules its other parameters."""
    for name, value in fields_in(scan_filter).items():
        object.__setattr__(scan, name, value)
    return scan


def filter_of(scan: Scan) -> str:
    """Return a filter with what mzML has no other place for."""
    energy = "" if scan.source_energy is None else f"sid={scan.source_energy:f}"
    return f"{scan.analyzer} {energy}".strip()
