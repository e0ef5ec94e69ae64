"""Each layer imports only from those below it."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "python" / "mzkern"
LEVELS = [
    {"correlation", "formula", "unmixing"},
    {"signals", "estimators"},
    {"annotation"},
    {"io", "simulate"},
    {"workflows"},
    {"cluster"},
    {"plot"},
    {"cli"},
]
LEVEL_OF = {name: level for level, names in enumerate(LEVELS) for name in names}


def layers_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, layer, *_ = f"{prefix}{alias.name}.".split(".")
                if top == "mzkern" and layer in LEVEL_OF:
                    yield layer


@pytest.mark.parametrize("layer", sorted(LEVEL_OF))
def test_imports_go_down(layer):
    paths = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    upward = {
        (path.name, other)
        for path in paths
        for other in layers_imported_by(path)
        if other != layer and LEVEL_OF[other] >= LEVEL_OF[layer]
    }
    assert not upward


def private_imports_of(path):
    """Yield each private module or name that a file imports, with the package that owns it."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (f"{prefix}{alias.name}" for alias in node.names):
                if name.startswith("mzkern.") and "._" in name:
                    yield name, name.partition("._")[0]


def test_private_modules_stay_in_their_package():
    imports = [
        (".".join(path.relative_to(PACKAGE.parent).parts), name, owner)
        for path in PACKAGE.rglob("*.py")
        for name, owner in private_imports_of(path)
    ]
    assert imports
    assert [(user, name) for user, name, owner in imports if not user.startswith(f"{owner}.")] == []


def test_workflows_touch_no_files():
    paths = list((PACKAGE / "workflows").rglob("*.py"))
    assert paths
    assert [path.name for path in paths if "io" in layers_imported_by(path)] == []


def test_only_the_bindings_know_python():
    sources = list((ROOT / "cpp").rglob("*.[ch]pp"))
    pattern = re.compile(r'#include [<"](pybind11|Python\.h|bindings/)')
    knowing = {path.parent.name for path in sources if pattern.search(path.read_text("utf-8"))}
    assert knowing == {"bindings"}
