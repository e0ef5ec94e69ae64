"""A recipe as the plain keys of its TOML file."""

import dataclasses
import difflib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from mzkern.formula import Rules, parse_elements
from mzkern.workflows.sims._classes import ChemicalClass, parse_range
from mzkern.workflows.sims._library import Library
from mzkern.workflows.sims._recipe import Recipe

_SETTINGS = tuple(field.name for field in dataclasses.fields(Recipe) if field.name != "classes")
# The key that says what kind of class a [[class]] is, and the others that this kind takes.
_CLASS_KEYS = {
    "elements": ("dbe", "rules", "valences"),
    "preset": ("dbe", "rules", "valences"),
    "table": ("adducts", "formulas", "names"),
    "library": ("adducts", "max_residues"),
}


def recipe_from_dict(content: Mapping[str, Any], **overrides: Any) -> Recipe:
    """Make a recipe of the keys that ``io.read_recipe`` gives. ``overrides`` replace settings."""
    _check_keys(content, (*_SETTINGS, "class"))
    settings = {key: value for key, value in content.items() if key != "class"}
    if classes := content.get("class"):
        settings["classes"] = [_class(dict(keys), place) for place, keys in enumerate(classes, 1)]
    settings |= overrides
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


def _class(table: dict[str, Any], number: int) -> ChemicalClass:
    kinds = [key for key in _CLASS_KEYS if key in table]
    place = f"class {table.get('name', number)!r}: "
    _check_keys(table, ("name", *_CLASS_KEYS, *_CLASS_KEYS[kinds[0] if kinds else "table"]), place)
    if len(kinds) != 1:
        raise ValueError(f"{place}give exactly one of {', '.join(_CLASS_KEYS)}")
    kind, value = kinds[0], table.pop(kinds[0])
    name = table.pop("name", value if kind in ("preset", "library") else "")
    try:
        fields = _class_fields(kind, value, table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{place}{error}") from None
    return ChemicalClass(name, **fields)


def _class_fields(kind: str, value: Any, options: dict[str, Any]) -> dict[str, Any]:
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
        if "formulas" not in options:
            raise ValueError(f"the table {value!r} has not been read; io.read_recipe does that")
        return {"library": Library.of(source=value, **options)}
    if value not in ("lipids", "peptides"):
        raise ValueError(f"library must be 'lipids' or 'peptides', not {value!r}")
    _check_keys(options, ["adducts" if value == "lipids" else "max_residues"])
    return {"library": (Library.lipids if value == "lipids" else Library.peptides)(**options)}


def recipe_to_dict(recipe: Recipe) -> dict[str, Any]:
    """Return the keys for ``io.write_recipe``. A table of formulas must have a ``source``."""
    classes = [{"name": kind.name, **_class_keys(kind)} for kind in recipe.chemical_classes]
    return {**{name: getattr(recipe, name) for name in _SETTINGS}, "class": classes}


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
