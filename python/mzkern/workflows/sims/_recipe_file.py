"""A recipe as a TOML file."""

import dataclasses
import difflib
import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mzkern._atomic import open_text
from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.formula import Rules, parse_elements
from mzkern.workflows.sims._classes import ChemicalClass, parse_range
from mzkern.workflows.sims._library import Library
from mzkern.workflows.sims._recipe import Recipe

FORMAT_VERSION = 1
_SETTINGS = tuple(field.name for field in dataclasses.fields(Recipe) if field.name != "classes")
# The key that says what kind of class a [[class]] is, and the others that this kind takes.
_CLASS_KEYS = {
    "elements": ("dbe", "rules", "valences"),
    "preset": ("dbe", "rules", "valences"),
    "table": ("adducts",),
    "library": ("adducts", "max_residues"),
}


def read_recipe(path: PathLike, **overrides: Any) -> Recipe:
    """Read a TOML recipe. ``overrides`` replace its settings; its paths start at its own folder."""
    import tomllib

    from mzkern.io._text import read_text

    text = read_text(path)
    try:
        return _recipe(tomllib.loads(text), Path(path).parent, overrides)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.strip().split("\n")[-1]
        raise InputError(f"{path}: {error}: {line.strip()[:80]!r}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None


def _recipe(content: dict[str, Any], folder: Path, overrides: Mapping[str, Any]) -> Recipe:
    version = content.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise ValueError(f"format_version is {version!r}, but this mzkern reads {FORMAT_VERSION}")
    _check_keys(content, (*_SETTINGS, "class"))
    tables = content.pop("class", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ValueError("write each class under its own line '[[class]]'")
    if tables:
        content["classes"] = [_class(table, place, folder) for place, table in enumerate(tables, 1)]
    if isinstance(source := content.get("recalibrate"), str) and source != "series":
        from mzkern.io import read_calibrants

        content["recalibrate"] = read_calibrants(folder / source)
    settings = {**content, **overrides}
    if "charge" not in settings:
        raise ValueError("the charge is missing; add 'charge = -1' or 'charge = 1' at the top")
    return Recipe(**settings)


def _check_keys(table: Mapping[str, Any], known: Collection[str], place: str = "") -> None:
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
            if place and key in _SETTINGS:
                hint = "settings stand above the first [[class]]"
            raise ValueError(f"{place}unknown key {key!r}; {hint}")


def _class(table: dict[str, Any], number: int, folder: Path) -> ChemicalClass:
    kinds = [key for key in _CLASS_KEYS if key in table]
    place = f"class {table.get('name', number)!r}: "
    _check_keys(table, ("name", *_CLASS_KEYS, *_CLASS_KEYS[kinds[0] if kinds else "table"]), place)
    if len(kinds) != 1:
        raise ValueError(f"{place}give exactly one of {', '.join(_CLASS_KEYS)}")
    kind, value = kinds[0], table.pop(kinds[0])
    name = table.pop("name", value if kind in ("preset", "library") else "")
    try:
        fields = _class_fields(kind, value, table, folder)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{place}{error}") from None
    return ChemicalClass(name, **fields)


def _class_fields(kind: str, value: Any, options: dict[str, Any], folder: Path) -> dict[str, Any]:
    if isinstance(options.get("dbe"), str):
        options["dbe"] = parse_range(options["dbe"])
    if isinstance(options.get("rules"), dict):
        _check_keys(options["rules"], [field.name for field in dataclasses.fields(Rules)])
        options["rules"] = Rules(**options["rules"])
    if kind == "elements":
        return {"elements": value, **options}
    if not isinstance(value, str):
        raise TypeError(f"{kind} must be text, not {value!r}")
    if kind == "preset":
        preset = ChemicalClass.preset(value)
        return {"elements": preset.elements, "dbe": preset.dbe, "library": preset.library} | options
    if kind == "table":
        return {"library": Library.read(folder / value, **options)}
    if value not in ("lipids", "peptides"):
        raise ValueError(f"library must be 'lipids' or 'peptides', not {value!r}")
    _check_keys(options, ["adducts" if value == "lipids" else "max_residues"])
    return {"library": (Library.lipids if value == "lipids" else Library.peptides)(**options)}


def write_recipe(recipe: Recipe, path: PathLike) -> None:
    """Write a recipe that ``read_recipe`` reads back. Its libraries must have a ``source``."""
    lines = [f"format_version = {FORMAT_VERSION}"]
    lines += _assignments({name: getattr(recipe, name) for name in _SETTINGS})
    for kind in recipe.chemical_classes:
        lines += ["", "[[class]]", *_assignments({"name": kind.name, **_class_keys(kind)})]
    with open_text(path) as stream:
        stream.write("\n".join(lines) + "\n")


def _class_keys(kind: ChemicalClass) -> dict[str, Any]:
    library = kind.library
    if library is None:
        rules: Any = kind.rules
        if isinstance(rules, Rules):
            ratios = {name: _closed(limits) for name, limits in rules.ratios.items()}
            rules = {**dataclasses.asdict(rules), "ratios": ratios}
        words = (
            f"{symbol}{least}-{'' if most is None else most}"
            for symbol, (least, most) in parse_elements(kind.elements or "").items()
        )
        keys = {"elements": " ".join(words), "dbe": _closed(kind.dbe or (None, None))}
        return {**keys, "rules": rules, "valences": kind.valences}
    if not library.source:
        raise ValueError(f"class {kind.name!r}: a recipe can name only a library from a file")
    if library.source == "peptides":
        return {"library": library.source, "max_residues": library.max_residues}
    key = "library" if library.source == "lipids" else "table"
    return {key: library.source, "adducts": list(library.ion_types)}


def _closed(limits: Sequence[float | None]) -> list[float]:
    """TOML has no None, but it has infinity."""
    return [
        -math.inf if limits[0] is None else limits[0],
        math.inf if limits[1] is None else limits[1],
    ]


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
