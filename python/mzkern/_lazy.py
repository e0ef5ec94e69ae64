"""Submodules that are imported when first used, to keep start-up short."""

import importlib
from collections.abc import Callable, Collection, Sequence
from types import ModuleType
from typing import Any


def lazy_submodules(package: str, names: Collection[str]) -> Callable[[str], ModuleType]:
    """Return a module-level ``__getattr__`` that imports the named submodules of ``package``."""

    def load(name: str) -> ModuleType:
        if name in names:
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load


def lazy_attributes(
    namespace: dict[str, Any], submodules: Collection[str], *, exporters: Sequence[str]
) -> Callable[[str], Any]:
    """As ``lazy_submodules``; a name in ``__all__`` comes from the first exporter that has it."""
    submodule = lazy_submodules(namespace["__name__"], submodules)

    def load(name: str) -> Any:
        if name not in namespace["__all__"]:
            return submodule(name)
        home = next(module for module in map(submodule, exporters) if name in module.__all__)
        return namespace.setdefault(name, getattr(home, name))

    return load
