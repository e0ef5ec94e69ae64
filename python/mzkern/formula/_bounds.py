"""The ``elements`` argument: which nuclides a search may use, and how many of each."""

import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from mzkern._arguments import as_integer
from mzkern.formula._nuclides import SYMBOL, nuclide

ElementBounds: TypeAlias = str | Mapping[str, Sequence[int | None] | int | None] | Sequence[str]
"""``"C0-100 H0-200 [13C]0-1"``, ``{"C": (0, 100), "H": (0, 200)}``, or a list of such words."""

Range: TypeAlias = tuple[int, int | None]

_ITEM = re.compile(rf"(?P<symbol>{SYMBOL})(?:(?P<least>\d+)[-–])?(?P<most>\d+)?")
_FORMS = "write C, C100, C0-100 or [13C]0-1"


def parse_elements(elements: ElementBounds) -> dict[str, Range]:
    """Return the least and most atoms of each symbol. None means as many as the mass allows.

    ``C2-40`` is a range, ``C40`` is 0 to 40, ``C2-`` is at least 2, and ``C`` is any number.
    """
    if isinstance(elements, Mapping):
        items = _items_of_mapping(elements)
    elif isinstance(elements, str):
        items = _items_of_text(elements)
    elif isinstance(elements, Sequence) and all(isinstance(word, str) for word in elements):
        items = _items_of_text(" ".join(elements))
    else:
        raise TypeError(f"elements must be text or a mapping, not {elements!r}")

    bounds: dict[str, Range] = {}
    seen = set()
    for quoted, symbol, least, most in items:
        try:
            isotope = nuclide(symbol)
        except (TypeError, ValueError) as error:
            raise type(error)(f"elements: {quoted}: {error}") from None
        if most is not None and least > most:
            raise ValueError(f"elements: {quoted}: the minimum is above the maximum")
        if (isotope.element, isotope.mass_number) in seen:
            raise ValueError(f"elements: {quoted}: {symbol} is given twice")
        seen.add((isotope.element, isotope.mass_number))
        bounds[isotope.symbol] = (least, most)
    if not bounds:
        raise ValueError(f"elements names no element; {_FORMS}")
    return bounds


def _items_of_text(text: str) -> Iterator[tuple[str, str, int, int | None]]:
    for word in re.findall(r"[^\s,;]+", text):
        items = list(_ITEM.finditer(word))
        if sum(len(item[0]) for item in items) != len(word):
            raise ValueError(f"elements: cannot read {word!r}; {_FORMS}")
        for item in items:
            most = None if item["most"] is None else int(item["most"])
            yield repr(word), item["symbol"], int(item["least"] or 0), most


def _items_of_mapping(
    bounds: Mapping[str, object],
) -> Iterator[tuple[str, str, int, int | None]]:
    for symbol, value in bounds.items():
        name = f"elements[{symbol!r}]"
        if value is None or isinstance(value, numbers.Number):
            least, most = 0, value
        elif isinstance(value, tuple | list | np.ndarray) and len(value) == 2:
            least, most = value
        else:
            raise TypeError(f"{name} must be (minimum, maximum) or a maximum, not {value!r}")
        unbounded = most is None or (isinstance(most, float) and most == math.inf)
        yield (
            f"{symbol!r}: {value!r}",
            symbol,
            as_integer(0 if least is None else least, name, minimum=0),
            None if unbounded else as_integer(most, name, minimum=0),
        )
