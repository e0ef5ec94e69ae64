"""What the parameters of an mzML spectrum and of its arrays mean."""

import math
import re

from mzkern.io.runs import _vocabulary as cv
from mzkern.io.runs._binary import Encoding
from mzkern.io.runs._records import ArrayForm, Form
from mzkern.io.runs._scan_filter import with_filter
from mzkern.io.runs._xml import Param, Params, Row, Terms, as_int
from mzkern.signals import NO_POINTS, Polarity, Scan, unchecked_scan

_FUNCTION = re.compile(r"\bfunction=([0-9]{1,9})")
_MOBILITIES = {cv.DRIFT_TIME: "ms", cv.INVERSE_MOBILITY: "Vs/cm2", "drift time": "ms"}

TERMS = Terms(
    is_mzxml=False,
    in_form=(
        *(cv.MS_LEVEL, cv.MSN_SPECTRUM, cv.SIM_SPECTRUM, cv.POSITIVE, cv.NEGATIVE),
        *(cv.CENTROID, cv.PROFILE, *cv.LIGHT_SPECTRA, *cv.ION_CHROMATOGRAMS),
    ),
    texts=("@id", cv.FILTER_STRING),
    numbers={
        "@defaultArrayLength": "array length",
        cv.COLLISION_ENERGY: "collision energy",
        cv.CHARGE: "charge",
        cv.FAIMS_VOLTAGE: "FAIMS voltage",
        **dict.fromkeys((cv.WINDOW_LOW, cv.WINDOW_HIGH), "scan window"),
        **dict.fromkeys(cv.POSITION, "position"),
        **dict.fromkeys((cv.SCAN_START_TIME, cv.ELUTION_TIME), "time"),
        **dict.fromkeys((cv.SELECTED_MZ, cv.ISOLATION_TARGET), "precursor m/z"),
        cv.PRODUCT_TARGET: "product m/z",
        **dict.fromkeys(_MOBILITIES, "ion mobility"),
    },
    array_numbers={
        cv.EXTERNAL_OFFSET: "offset",
        cv.EXTERNAL_LENGTH: "length",
        cv.EXTERNAL_BYTES: "encoded length",
        cv.DATASET_OFFSET: "offset",
        cv.DATASET_LENGTH: "length",
    },
    extremes={cv.WINDOW_LOW: "least", cv.WINDOW_HIGH: "greatest"},
)


class SpectrumForm(Form):
    def __init__(self, params: Params, arrays: list[Params], file_params: Params) -> None:
        def either(one: str, other: str) -> bool | None:
            for scope in (params, file_params):
                if (one in scope) != (other in scope):
                    return one in scope
            return None

        def first_of(*terms: str) -> tuple[str, int]:
            """Return the first term that has a number, or else the last, and its column."""
            term = next((term for term in terms if term in params), terms[-1])
            return term, TERMS.column(term)

        stated = params[cv.MS_LEVEL].value if cv.MS_LEVEL in params else ""
        level = as_int(stated or "0", "MS level")  # imzML often says 0
        self._level = level or (2 if cv.MSN_SPECTRUM in params else 1)
        signs: dict[bool | None, Polarity] = {True: "positive", False: "negative"}
        self._polarity = signs.get(either(cv.POSITIVE, cv.NEGATIVE))
        self._centroided, self._sim = either(cv.CENTROID, cv.PROFILE), cv.SIM_SPECTRUM in params
        _, self._precursor = first_of(cv.SELECTED_MZ, cv.ISOLATION_TARGET)
        term, self._time = first_of(cv.SCAN_START_TIME, cv.ELUTION_TIME)
        self._seconds = seconds_per_unit(params[term]) if term in params else 1.0
        term, self._mobility = first_of(*_MOBILITIES)
        self._mobility_factor, self._mobility_unit = (
            _mobility_unit(params[term], _MOBILITIES[term]) if term in params else (1.0, "")
        )
        roles: dict[str, ArrayForm] = {}
        for place, array in enumerate(arrays):
            if cv.MZ_ARRAY in array or cv.INTENSITY_ARRAY in array:
                role = "mz" if cv.MZ_ARRAY in array else "intensity"
                roles[role] = ArrayForm(place, role, array, encoding_of)
            elif mobility := _array_mobility_unit(array):
                roles["mobility"] = ArrayForm(place, "mobility", array, encoding_of)
                roles["mobility"].factor, self._mobility_unit = mobility
        self.arrays = [roles[role] for role in ("mz", "intensity", "mobility") if role in roles]

    def header(self, texts: tuple[str, ...], numbers: Row) -> Scan:
        name, scan_filter = texts
        _, energy, charge, voltage, low, high, x, y, z = numbers[:9]
        time, mobility = numbers[self._time], numbers[self._mobility]
        function = "function=" in name and _FUNCTION.search(name)
        position = None
        if x is not None and y is not None:
            position = tuple(as_int(at, "position") for at in (x, y, 1.0 if z is None else z))
        scan = unchecked_scan(
            NO_POINTS,
            NO_POINTS,
            math.nan if time is None else time * self._seconds,
            self._level,
            self._polarity,
            mobility and mobility * self._mobility_factor,
            self._mobility_unit,
            self._centroided,
            energy,
            numbers[self._precursor],
            None if charge is None else as_int(charge, "charge"),
            int(function[1]) if function else None,
            "",
            position,
            name,
            None if low is None or high is None else (low, high),
            self._sim,
            None,
            voltage,
        )
        return with_filter(scan, scan_filter) if scan_filter else scan


def spectrum_form(params: Params, arrays: list[Params], file_params: Params) -> Form | None:
    """Return None for a chromatogram, and for a spectrum of light, as from a UV detector."""
    is_light = any(term in params for term in cv.LIGHT_SPECTRA) or any(
        cv.WAVELENGTH_ARRAY in array for array in arrays
    )
    is_mass_spectrum = "spectrum" in params and not is_light
    return SpectrumForm(params, arrays, file_params) if is_mass_spectrum else None


def seconds_per_unit(param: Param) -> float:
    units = [unit for unit in (param.unit_accession, param.unit_name) if unit]
    for unit in units:
        if factor := cv.SECONDS_PER_UNIT.get(unit) or cv.SECONDS_PER_UNIT.get(unit.lower()):
            return factor
    if units:
        raise ValueError(f"{units[-1]!r} is not a known unit of time")
    return 1.0


def _mobility_unit(param: Param, implied: str) -> tuple[float, str]:
    """Return the factor that gives ms or Vs/cm2, and which of them it is."""
    unit = param.unit_accession or param.unit_name
    if unit == cv.INVERSE_MOBILITY_UNIT or implied == "Vs/cm2":
        return 1.0, "Vs/cm2"
    if unit in cv.SECONDS_PER_UNIT:
        return cv.SECONDS_PER_UNIT[unit] / 1e-3, "ms"
    return 1.0, implied


def _array_mobility_unit(params: Params) -> tuple[float, str] | None:
    for term, param in params.items():
        if term in cv.MOBILITY_ARRAYS:
            return _mobility_unit(param, cv.MOBILITY_ARRAYS[term])
    name = params[cv.NON_STANDARD_ARRAY].value.lower() if cv.NON_STANDARD_ARRAY in params else ""
    if "mobility" not in name and "drift" not in name:
        return None
    if "inverse" in name or cv.INVERSE_MOBILITY.lower() in name:
        return 1.0, "Vs/cm2"
    # OpenMS, which names its arrays so, means milliseconds unless it says otherwise.
    return _mobility_unit(params[cv.NON_STANDARD_ARRAY], "ms")


def encoding_of(params: Params) -> Encoding:
    """Read an array's number type and compression, which may come as one term or as two."""
    dtype, encoding = "", Encoding("")
    for term, param in params.items():
        dtype = cv.NUMBER_TYPES.get(term, dtype)
        if own := cv.ENCODINGS.get(term):
            encoding = Encoding(
                "",
                own.compression or encoding.compression,
                own.numpress or encoding.numpress,
                own.transform or encoding.transform,
            )
        elif param.name.endswith(("compression", "encoding")):
            raise ValueError(
                f"{param.name} is not supported; convert the file with 'msconvert --zlib'"
            )
    if not dtype and not encoding.numpress:
        raise ValueError("a binary array does not give its number type")
    return Encoding(dtype, encoding.compression, encoding.numpress, encoding.transform)
