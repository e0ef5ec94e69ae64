"""MGF, the Mascot generic format, as SIRIUS, GNPS and mzmine use it."""

from collections.abc import Iterable
from pathlib import Path

from mzkern._atomic import open_text
from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.io._text import quoted
from mzkern.io.libraries._records import (
    Record,
    checked,
    field_lines,
    peak_rows,
    plain,
    sound_records,
)
from mzkern.signals import Spectrum


def parse_mgf(path: Path, text: str) -> list[Record]:
    """Split the text into records. Fields above the first record hold for all of them."""
    records: list[Record] = []
    shared = Record(0)
    record: Record | None = None
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line[0] in "#;!/":
            continue
        keyword = " ".join(line.upper().split()) if line[0] in "BEbe" else ""
        key, equals, value = line.partition("=")
        if keyword == "BEGIN IONS":
            if record:
                record.fault = (
                    f"line {number}: the spectrum from line {record.line} has no END IONS"
                )
            records.append(record := Record(number))
        elif record and keyword == "END IONS":
            record.fields = shared.fields | record.fields
            record = None
        elif equals and not (line[0].isdigit() and len(key.split()) > 1):
            (record or shared).add_field(key, value)
        elif record:
            mz, intensity, label = [*line.split(None, 2), "", ""][:3]
            try:
                record.add_peak(mz, intensity or "1", label)  # the intensity is optional
            except ValueError as error:
                record.fault = record.fault or f"line {number}: {error}"
        elif records or line[0].isdigit():  # other text may be a title at the top
            cause = f"{quoted(line)} stands outside BEGIN IONS and END IONS"
            raise InputError(f"{path}: line {number}: {cause}")
    if record:
        cause = f"the file is cut short, after {len(records) - 1} spectra: no END IONS"
        raise InputError(f"{path}: line {number}: {cause}")
    return sound_records(path, records)


def write_mgf(spectra: Iterable[Spectrum] | Spectrum, path: PathLike) -> None:
    """Write spectra with the keys that SIRIUS, GNPS and matchms read, but no peak labels."""
    with open_text(path) as stream:
        for number, spectrum in enumerate(checked(spectra), start=1):
            charge = spectrum.charge
            own: dict[str, object] = {
                "TITLE": spectrum.name.strip() or f"Spectrum {number}",
                "PEPMASS": plain(spectrum.precursor_mz),
                "CHARGE": (charge and f"{abs(charge)}{'+' if charge > 0 else '-'}") or "",
                "RTINSECONDS": plain(spectrum.time),
                "MSLEVEL": spectrum.ms_level,
                "IONMODE": spectrum.polarity,
                "ADDUCT": spectrum.adduct,
                "FORMULA": spectrum.formula,
            }
            peaks = [f"{mz} {intensity}" for mz, intensity, _ in peak_rows(spectrum)]
            lines = ["BEGIN IONS", *field_lines(own, spectrum, "="), *peaks, "END IONS"]
            stream.write("\n".join(lines) + "\n\n")
