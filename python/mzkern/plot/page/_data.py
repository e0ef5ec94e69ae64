"""Carries a description of charts or tables to the browser, as JSON with binary arrays."""

import base64
import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mzkern._atomic import readable

_DRAWN = "data-mzkern"


def data_block(kind: str, description: object, fallback: str = "") -> str:
    """Return an element that the page's script fills. ``fallback`` stands there until then."""
    arrays: list[Any] = []
    plain = _plain(description, arrays, {})
    text = json.dumps({"arrays": arrays, "content": plain}, separators=(",", ":"))
    text = text.replace("<", r"\u003c")  # so that no name in the data can end the element
    return f'<div {_DRAWN}="{kind}"><script type="application/json">{text}</script>{fallback}</div>'


def has_data_block(markup: str) -> bool:
    return markup.startswith(f"<div {_DRAWN}=")


def _plain(value: Any, arrays: list[Any], places: dict[int, int]) -> Any:
    """An array that occurs several times is stored once."""
    if isinstance(value, np.ndarray):
        if id(value) not in places:
            places[id(value)] = len(arrays)
            arrays.append(_encoded(value))
        return {"array": places[id(value)]}
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        return {field.name: _plain(getattr(value, field.name), arrays, places) for field in fields}
    if isinstance(value, Mapping):  # as pairs, since a browser reorders keys that are numbers
        return [[str(key), _plain(item, arrays, places)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [
            item if type(item) is str and item.isascii() else _plain(item, arrays, places)
            for item in value
        ]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return readable(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _encoded(array: np.ndarray[Any, Any]) -> Any:
    if array.dtype.kind not in "fiu":
        return _plain(array.tolist(), [], {})
    is_index = array.dtype.kind != "f" and np.abs(array).max(initial=0) < 2**31
    code = "i4" if is_index else "f4" if array.dtype == np.float32 else "f8"
    return {"type": code, "bytes": base64.b64encode(array.astype(f"<{code}").tobytes()).decode()}
