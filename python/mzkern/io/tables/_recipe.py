"""Recipes of the SIMS workflow as TOML files. The workflow checks what their keys say."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mzkern._atomic import open_text
from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.io._files import as_path
from mzkern.io._text import read_text
from mzkern.io.tables._calibrants import read_calibrants
from mzkern.io.tables._formula_table import read_formula_table

FORMAT_VERSION = 1


def read_recipe(path: PathLike) -> dict[str, Any]:
    """Return a recipe's keys for ``sims.recipe_from_dict``, with the files that it names read.

    A file of calibrants gives way to their m/z, and a class's ``table`` gains ``formulas`` and
    ``names``. Their paths start at the recipe's own folder.
    """
    import tomllib

    text, folder = read_text(path), as_path(path).parent
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.strip().split("\n")[-1]
        raise InputError(f"{path}: {error}: {line.strip()[:80]!r}") from None
    if (version := content.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        cause = f"format_version is {version!r}, but this mzkern reads {FORMAT_VERSION}"
        raise InputError(f"{path}: {cause}")
    classes = content.get("class", [])
    if not isinstance(classes, list) or not all(isinstance(keys, dict) for keys in classes):
        raise InputError(f"{path}: write each class under its own line '[[class]]'")
    for keys in classes:
        if isinstance(keys.get("table"), str):
            keys["table"] = str((folder / keys["table"]).resolve())
            keys["formulas"], keys["names"] = read_formula_table(keys["table"])
    if isinstance(source := content.get("recalibrate"), str) and source != "series":
        content["recalibrate"] = read_calibrants(folder / source).tolist()
    return content


def write_recipe(content: Mapping[str, Any], path: PathLike) -> None:
    """Write the keys that ``sims.recipe_to_dict`` gives, so that ``read_recipe`` reads them."""
    settings = {key: value for key, value in content.items() if key != "class"}
    lines = _assignments({"format_version": FORMAT_VERSION, **settings})
    for keys in content.get("class", ()):
        lines += ["", "[[class]]", *_assignments(keys)]
    with open_text(path) as stream:
        stream.write("\n".join(lines) + "\n")


def _assignments(values: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[a-zA-Z_]+', key) else _toml(key)} = {_toml(value)}"
        for key, value in values.items()
        if value is not None
    ]


def _toml(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
