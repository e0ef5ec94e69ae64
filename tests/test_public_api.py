"""Pins every exported name, signature, command and flag.

A line that leaves public_api.txt breaks somebody's program. After an addition, run this file as a
script to write the list anew.
"""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import click

import mzkern
from mzkern.cli.commands import COMMANDS, load_command

PINNED = Path(__file__).with_name("public_api.txt")


def public_modules():
    found = (module.name for module in pkgutil.walk_packages(mzkern.__path__, "mzkern."))
    names = [name for name in found if "._" not in name]
    # An object is described under its first name, and sims has the older names of annotation's.
    names.sort(key="mzkern.annotation".__eq__)
    return [importlib.import_module(name) for name in ("mzkern", *names)]


def signature_of(function):
    """Names, order, kinds and defaults. Annotations read differently from Python to Python."""
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters]
    return str(inspect.Signature(bare))


def members_of(kind):
    if dataclasses.is_dataclass(kind):
        yield from (f".{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    own = [base for base in kind.__mro__ if base.__module__.startswith("mzkern")]
    for name in sorted({name for base in own for name in vars(base) if name[0] != "_"}):
        member = getattr(kind, name)
        is_ours = (
            callable(member)
            and inspect.isroutine(member)
            and member.__module__.startswith("mzkern")
        )
        yield f".{name}{signature_of(member) if is_ours else ''}"
    if any("__init__" in vars(base) for base in own):
        yield signature_of(kind)


def describe_api():
    lines, seen = [], set()
    for module in public_modules():
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_new = id(value) not in seen
            seen.add(id(value))
            lines.append(
                path + (signature_of(value) if inspect.isfunction(value) and is_new else "")
            )
            if inspect.isclass(value) and is_new:
                lines += [path + member for member in members_of(value)]
    for name in COMMANDS:
        command = load_command(name)
        options = (option for option in command.params if isinstance(option, click.Option))
        flags = sorted(flag for option in options for flag in option.opts + option.secondary_opts)
        lines.append(" ".join(["mzkern", name, *flags]))
    return list(dict.fromkeys(lines))


def test_the_public_api_is_as_pinned():
    assert describe_api() == PINNED.read_text(encoding="utf-8").splitlines()


def test_every_export_is_in_the_api_page():
    page = set(re.findall(r"\w+", (PINNED.parents[1] / "docs" / "api.md").read_text("utf-8")))
    exports = {name for module in public_modules() for name in getattr(module, "__all__", ())}
    assert exports - page == {"main"}


def test_the_package_ships_its_types():
    package = Path(mzkern.__file__).parent
    assert (package / "py.typed").exists()
    for name, native in inspect.getmembers(mzkern._core, inspect.ismodule):
        stub = (package / "_core" / f"{name}.pyi").read_text(encoding="utf-8")
        bound = {name for name in vars(native) if not name.startswith("_")}
        assert bound <= set(re.findall(r"\w+", stub))


if __name__ == "__main__":
    PINNED.write_text("\n".join(describe_api()) + "\n", encoding="utf-8")
