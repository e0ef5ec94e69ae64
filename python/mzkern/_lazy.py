"""Submodules that are imported when first used, to keep start-up short."""

import importlib
from collections.abc import Callable, Collection
from types import ModuleType


def lazy_submodules(package: str, names: Collection[str]) -> Callable[[str], ModuleType]:
    """Return a module-level ``__getattr__`` that imports the named submodules of ``package``."""

    def load(name: str) -> ModuleType:
        if name in names:
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load
