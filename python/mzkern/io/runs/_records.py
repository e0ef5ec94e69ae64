"""Makes scans of the records of mzML or mzXML: all headers of a batch, then its wanted arrays."""

import functools
import struct
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mzkern._errors import InputError, MzkernWarning
from mzkern._typing import Doubles
from mzkern.io.runs._binary import MAX_POINTS, Encoding, check_length, check_points
from mzkern.io.runs._xml import Batch, Params, Row, as_int, parse_form
from mzkern.signals import NO_POINTS, Scan, ScanTest, set_points

_NATIVE_TYPES = ("<f4", "<f8", "<i4", "<i8", ">f4", ">f8")  # as in cpp/io/arrays.hpp
_NATIVE_ROLES = (["mz", "intensity"], ["mz", "intensity", "mobility"], ["pairs"])
_JOB_HEAD, _JOB_ARRAY = struct.Struct("2q"), struct.Struct("3q")
_NO_JOB = _JOB_ARRAY.pack(-1, 0, 0) * 3
_FORMS_KEPT = 1024


class ArrayForm:
    """One array of a record: its place there, the field of ``Scan`` or "pairs", and its encoding.

    ``encoding`` may raise, which must not matter as long as the array is empty or not wanted.
    """

    def __init__(
        self, place: int, role: str, params: Params, encoding: Callable[[Params], Encoding]
    ) -> None:
        self.place, self.role, self.params, self.factor = place, role, params, 1.0
        self.encoding = functools.cache(lambda: encoding(params))

    def job(self) -> bytes | None:
        """Return what the core needs to decode the array, or None if it cannot."""
        try:
            own = self.encoding()
        except ValueError:
            return None
        if own.compression not in ("", "zlib") or own.numpress or own.transform:
            return None
        if own.dtype not in _NATIVE_TYPES or own.dtype.startswith(">") != (self.role == "pairs"):
            return None
        return _JOB_ARRAY.pack(self.place, _NATIVE_TYPES.index(own.dtype), bool(own.compression))


class Form(ABC):
    """What the records of one form have in common. The first number of each is its length."""

    arrays: Sequence[ArrayForm]

    @abstractmethod
    def header(self, texts: tuple[str, ...], numbers: Row) -> Scan:
        """Return a scan with no points yet."""

    @functools.cached_property
    def job(self) -> bytes | None:
        """What the core needs to decode the arrays, or None if it cannot."""
        jobs = [job for array in self.arrays if (job := array.job())]
        if len(jobs) < len(self.arrays) or [a.role for a in self.arrays] not in _NATIVE_ROLES:
            return None
        return b"".join([*jobs, _NO_JOB])[: len(_NO_JOB)]


# From a record's parameters, its arrays' and the file's; None for what is no mass spectrum.
FormReader: TypeAlias = Callable[[Params, list[Params], Params], Form | None]
# From the array, its batch, its number there, and the declared length.
ArrayReader: TypeAlias = Callable[[ArrayForm, Batch, int, int], Doubles]


def inline_array(array: ArrayForm, batch: Batch, number: int, length: int) -> Doubles:
    """Read an array that stands in the XML itself."""
    data = batch.scanner.bytes_of(number)
    return array.encoding().decode(data, length) if data else NO_POINTS


class ScanMaker:
    """One pass over the records of a file."""

    def __init__(
        self, path: Path, form_of: FormReader, threads: int, external: ArrayReader | None = None
    ) -> None:
        self._path, self._form_of, self._threads, self._external = path, form_of, threads, external
        self._has_warned = False

    def scans(self, batches: Iterable[Batch], wanted: ScanTest) -> Iterator[Scan]:
        @functools.lru_cache(_FORMS_KEPT)
        def form_of(text: str) -> Form | None:
            own, *arrays = parse_form(text)
            return self._form_of(own, arrays, parse_form(batch.scanner.file_form())[0])

        for batch in batches:
            chosen, place = [], 0
            try:
                for place, form in enumerate(batch.forms):
                    if known := form_of(form):
                        scan = known.header(batch.texts[place], batch.numbers[place])
                        if wanted(scan):
                            chosen.append((place, known, scan))
            except ValueError as error:
                raise self._fault(batch, place, error) from None
            yield from self._with_points(batch, chosen)

    def _with_points(self, batch: Batch, chosen: list[tuple[int, Form, Scan]]) -> Iterator[Scan]:
        jobs: list[bytes] = []
        numbers, firsts = batch.numbers, batch.first_arrays
        for place, form, _ in chosen:
            declared, job = numbers[place][0] or 0, form.job
            is_native = job and 0 <= declared <= MAX_POINTS and not self._external
            jobs += (
                _JOB_HEAD.pack(firsts[place], int(declared) if is_native else -1),
                job or _NO_JOB,
            )
        decoded = batch.scanner.decode(np.frombuffer(b"".join(jobs), np.int64), self._threads)
        for (place, form, scan), columns in zip(chosen, decoded, strict=True):
            if columns is None:
                try:
                    scan = self._checked(scan, form, batch, place)
                except ValueError as error:
                    raise self._fault(batch, place, error) from None
            else:
                set_points(scan, columns[0], columns[1])
                if len(columns) == 3:
                    object.__setattr__(scan, "mobility", form.arrays[2].factor * columns[2])
            yield scan

    def _checked(self, scan: Scan, form: Form, batch: Batch, place: int) -> Scan:
        """Decode what the core left, and say what is wrong with it."""
        declared = as_int(batch.numbers[place][0] or 0.0, "array length")
        check_length(declared)
        read = self._external or inline_array
        points = {"mz": NO_POINTS, "intensity": NO_POINTS}
        for array in form.arrays:
            length = 2 * declared if array.role == "pairs" else declared
            values = read(array, batch, batch.first_arrays[place] + array.place, length)
            if array.role == "pairs":
                points["mz"], points["intensity"] = values[0::2], values[1::2]
                if declared == 0 and not points["mz"].any():  # converters write a pair of zeros
                    return scan
            else:
                points[array.role] = values if array.factor == 1 else array.factor * values
        check_points(points["mz"], points["intensity"], declared)
        if declared not in (0, len(points["mz"])) and not (self._has_warned or self._external):
            self._has_warned = True
            stated = f"{declared} points are declared, but the arrays hold {len(points['mz'])}"
            warnings.warn(f"{self._name(batch, place)}: {stated}", MzkernWarning, stacklevel=2)
        return replace(scan, **points)  # type: ignore[arg-type]

    def _name(self, batch: Batch, place: int) -> str:
        return f"{self._path}: spectrum {batch.before + place + 1} ({batch.texts[place][0]!r})"

    def _fault(self, batch: Batch, place: int, error: ValueError) -> InputError:
        return InputError(f"{self._name(batch, place)}: {error}")
