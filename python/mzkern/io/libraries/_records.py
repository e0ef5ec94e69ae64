"""What MSP and MGF share: records of named fields and peaks, and how fields become metadata."""

import math
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mzkern._errors import InputError, MzkernWarning
from mzkern.io._text import parse_number, quoted
from mzkern.io.tables import normalise
from mzkern.signals import Spectrum

# Keys as `normalise` gives them, the preferred one first.
_TEXT_KEYS = {
    "name": ("name", "compoundname", "title"),
    "adduct": ("precursortype", "adduct", "adductionname", "ion"),
    "formula": ("formula", "molecularformula"),
}
_PRECURSOR_KEYS = ("precursormz", "pepmass", "precursormass")
_POLARITY_KEYS = ("ionmode", "polarity", "ionpolarity")
_LEVEL_KEYS = ("mslevel", "spectrumtype")
_TIME_KEYS = ("rtinseconds", "rtinminutes", "retentiontime", "rt")
# No chromatogram lasts for more minutes than this, so larger times are in seconds.
_LONGEST_RUN_MINUTES = 200.0


@dataclass
class Record:
    """One spectrum as text. ``fields`` holds the key as written and the value, by plain key."""

    line: int
    fields: dict[str, tuple[str, str]] = field(default_factory=dict)
    mz: list[float] = field(default_factory=list)
    intensity: list[float] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    fault: str = ""  # why it cannot be read
    doubt: str = ""  # what is odd about it, though it can be read

    def add_field(self, key: str, value: str) -> None:
        name, value = normalise(key), value.strip()
        if name in self.fields:  # as synonyms do
            value = f"{self.fields[name][1]}; {value}"
        self.fields[name] = (key.strip(), value)

    def continue_field(self, key: str, text: str) -> None:
        """Add a line to a field that was wrapped. Chemical names break after "-" and ","."""
        if (name := normalise(key)) in self.fields:
            key, value = self.fields[name]
            is_inside_word = value.endswith("-") or (value.endswith(",") and text[0].isdigit())
            self.fields[name] = (key, f"{value}{'' if is_inside_word else ' '}{text}".strip())

    def add_peak(self, mz: str, intensity: str, label: str) -> None:
        position, height = parse_number(mz), parse_number(intensity)
        if position is None or height is None or position < 0:
            raise ValueError(f"{quoted(f'{mz} {intensity}')} is not an m/z and an intensity")
        self.mz.append(position)
        self.intensity.append(height)
        self.labels.append(label.strip().strip('"'))


def sound_records(path: Path, records: list[Record]) -> list[Record]:
    """Leave out the records that cannot be read, and warn. If they are most, that is an error."""
    faults = [record.fault for record in records if record.fault]
    if 2 * len(faults) > len(records):
        raise InputError(f"{path}: {faults[0]}")
    doubts = [record.doubt for record in records if record.doubt and not record.fault]
    for causes, fate in ((faults, "left out"), (doubts, "read as they stand")):
        if causes:
            listed = "; ".join(causes[:3]) + ("; ..." if causes[3:] else "")
            message = f"{path}: {len(causes):,} of {len(records):,} spectra are {fate}: {listed}"
            warnings.warn(message, MzkernWarning, stacklevel=2)
    return [record for record in records if not record.fault]


def as_spectra(path: Path, records: list[Record], time_unit: str | None) -> list[Spectrum]:
    """Interpret the fields. Times with no unit are minutes, unless too large for that."""
    if not records:
        raise InputError(f"{path}: the file holds no spectra")
    if time_unit is None:
        times = (_time(record) for record in records)
        bare = [time[0] for time in times if time and time[1] is None]
        time_unit = "s" if max(bare, default=0) > _LONGEST_RUN_MINUTES else "min"
    return [_spectrum(record, time_unit) for record in records]


def _time(record: Record) -> tuple[float, str | None, str] | None:
    """Return the time, its unit if that is stated, and its key."""
    for key in _TIME_KEYS:
        value = record.fields.get(key, ("", ""))[1].lower()
        found = re.match(r"([0-9][0-9.,]*(?:e[+-]?[0-9]+)?)\s*(s|m)?", value)  # -1 means none
        if found and (time := parse_number(found[1])) is not None:
            stated = {"s": "s", "m": "min"}.get(found[2])
            return time, {"rtinseconds": "s", "rtinminutes": "min"}.get(key, stated), key
    return None


def _spectrum(record: Record, time_unit: str) -> Spectrum:
    fields = dict(record.fields)

    def take(keys: tuple[str, ...], pattern: str) -> re.Match[str] | None:
        """Remove and return the first field that fits; one that does not stays as metadata."""
        for key in keys:
            if key in fields and (found := re.match(pattern, fields[key][1], re.IGNORECASE)):
                del fields[key]
                return found
        return None

    known: dict[str, Any] = {}
    for name, keys in _TEXT_KEYS.items():
        known[name] = found[0] if (found := take(keys, r".*")) else ""
    if found := take(_PRECURSOR_KEYS, r"[0-9]+(?:[.,][0-9]+)?(?:e[+-]?[0-9]+)?"):
        known["precursor_mz"] = parse_number(found[0]) or None
    if found := take(_POLARITY_KEYS, r"(p(?:os.*)?|\+)$|(?:n(?:eg.*)?|-)$"):
        known["polarity"] = "positive" if found[1] else "negative"
    if found := take(("charge", "precursorcharge"), r"([+-]?)([0-9]{1,4})([+-]?)"):
        sign = found[1] or found[3] or ("-" if known.get("polarity") == "negative" else "+")
        known["charge"] = int(sign + found[2]) or None
    if found := take(_LEVEL_KEYS, r"(?:ms)?([1-9])$"):
        known["ms_level"] = int(found[1])
    if time := _time(record):
        known["time"] = time[0] * (60 if (time[1] or time_unit) == "min" else 1)
        del fields[time[2]]
    return Spectrum(
        np.array(record.mz),
        np.array(record.intensity),
        tuple(record.labels),
        metadata=dict(fields.values()),
        **known,
    )


def checked(spectra: Any) -> list[Spectrum]:
    """Return the spectra that a writer was given, which may be a single one."""
    listed = [spectra] if isinstance(spectra, Spectrum) else list(spectra)
    for spectrum in listed:
        if not isinstance(spectrum, Spectrum):
            raise TypeError(f"spectra must hold Spectrum objects, not {type(spectrum).__name__}")
        if not (np.isfinite(spectrum.mz).all() and np.isfinite(spectrum.intensity).all()):
            raise ValueError(f"spectra: {spectrum.name!r} has peaks that are not finite")
    return listed


def field_lines(own: dict[str, object], spectrum: Spectrum, mark: str) -> list[str]:
    """Return a line for each field that has a value. No text can break out of its line."""
    fields = {key: value for key, value in own.items() if value not in (None, "")}
    taken = {*map(normalise, fields), "numpeaks"}
    for key, value in spectrum.metadata.items():
        if normalise(key) and normalise(key) not in taken:
            fields[re.sub(r"[^\w#/.()-]+", "_", key).lstrip("#/")] = value
    return [f"{key}{mark}{one_line(str(value))}" for key, value in fields.items()]


def one_line(text: str) -> str:
    return " ".join(text.replace("\0", " ").split())


def peak_rows(spectrum: Spectrum) -> list[tuple[str, str, str]]:
    """Return m/z, intensity and label as text, by rising m/z, as other programs expect."""
    mz, intensity, labels = spectrum.mz.tolist(), spectrum.intensity.tolist(), spectrum.labels
    order = np.argsort(spectrum.mz, kind="stable").tolist()
    return [(plain(mz[i]), plain(intensity[i]), labels[i] and one_line(labels[i])) for i in order]


def plain(number: float | None) -> str:
    """Write all digits, with no exponent, which some readers of MSP do not know."""
    if number is None or not math.isfinite(number):
        return ""
    text = repr(float(number))
    return np.format_float_positional(number, trim="-") if "e" in text else text.removesuffix(".0")
