"""Makes scans of the records of mzML or mzXML: all headers of a batch, then its wanted arrays."""

import functools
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
_RISING = 2  # of its outcomes; 0 means that it left the array to us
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
        self.numbers_a_point = 2 if role == "pairs" else 1
        self.native: tuple[int, bool] | None = None
        try:
            own = self.encoding()
        except ValueError:
            return
        is_plain = own.compression in ("", "zlib") and not (own.numpress or own.transform)
        if (
            is_plain
            and own.dtype in _NATIVE_TYPES
            and own.dtype.startswith(">") == (role == "pairs")
        ):
            self.native = (_NATIVE_TYPES.index(own.dtype), bool(own.compression))


class Form(ABC):
    """What the records of one form have in common. The first number of each is its length."""

    arrays: Sequence[ArrayForm]

    @abstractmethod
    def header(self, texts: tuple[str, ...], numbers: Row) -> Scan:
        """Return a scan with no points yet."""

    @functools.cached_property
    def is_simple(self) -> bool:
        """Whether the arrays are just m/z and then intensity, and the core decodes them."""
        roles = [array.role for array in self.arrays if array.native]
        return roles in (["mz", "intensity"], ["pairs"]) and len(roles) == len(self.arrays)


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
        values, offsets, outcomes = batch.scanner.decode(self._jobs(batch, chosen), self._threads)
        ends, job = offsets.tolist(), 0
        for place, form, scan in chosen:
            if self._external is None and form.is_simple:
                first, job = job, job + len(form.arrays)
                if outcomes[first] == _RISING and outcomes[job - 1]:
                    start, end = ends[first], ends[job]
                    middle = (start + end) // 2
                    # Copies, so that a scan which is kept does not keep its whole batch.
                    yield set_points(scan, values[start:middle].copy(), values[middle:end].copy())
                    continue
                job = first
            decoded: list[Doubles | None] = []
            for array in form.arrays:
                is_job = self._external is None and array.native is not None
                decoded.append(
                    values[ends[job] : ends[job + 1]] if is_job and outcomes[job] else None
                )
                job += is_job
            try:
                yield self._checked(scan, form, decoded, batch, place)
            except ValueError as error:
                raise self._fault(batch, place, error) from None

    def _jobs(self, batch: Batch, chosen: list[tuple[int, Form, Scan]]) -> np.ndarray:
        jobs: list[float] = []
        for place, form, _ in chosen if self._external is None else ():
            length, first = batch.numbers[place][0] or 0, batch.first_arrays[place]
            length = length if 0 <= length <= MAX_POINTS / 2 else -1
            for array in form.arrays:
                if array.native:
                    jobs += (first + array.place, length * array.numbers_a_point, *array.native)
        return np.array(jobs, np.int64)

    def _checked(
        self, scan: Scan, form: Form, decoded: list[Doubles | None], batch: Batch, place: int
    ) -> Scan:
        """Decode whatever the core left, and check and sort the points."""
        declared = as_int(batch.numbers[place][0] or 0.0, "array length")
        points = {"mz": NO_POINTS, "intensity": NO_POINTS}
        for array, values in zip(form.arrays, decoded, strict=True):
            if values is None:
                values = self._read(array, batch, batch.first_arrays[place] + array.place, declared)
            if array.role == "pairs":
                points["mz"], points["intensity"] = np.array_split(values, 2)
                if declared == 0 and not points["mz"].any():  # converters write a pair of zeros
                    return scan
            else:
                points[array.role] = values
            if array.factor != 1:
                points[array.role] = array.factor * values
        check_points(points["mz"], points["intensity"], declared)
        if declared not in (0, len(points["mz"])) and not (self._has_warned or self._external):
            self._has_warned = True
            stated = f"{declared} points are declared, but the arrays hold {len(points['mz'])}"
            warnings.warn(f"{self._name(batch, place)}: {stated}", MzkernWarning, stacklevel=2)
        return replace(scan, **{role: values.copy() for role, values in points.items()})  # type: ignore[arg-type]

    def _read(self, array: ArrayForm, batch: Batch, number: int, declared: int) -> Doubles:
        check_length(declared)
        read = self._external or inline_array
        values = read(array, batch, number, declared * array.numbers_a_point)
        return np.append(values[0::2], values[1::2]) if array.role == "pairs" else values

    def _name(self, batch: Batch, place: int) -> str:
        return f"{self._path}: spectrum {batch.before + place + 1} ({batch.texts[place][0]!r})"

    def _fault(self, batch: Batch, place: int, error: ValueError) -> InputError:
        return InputError(f"{self._name(batch, place)}: {error}")
