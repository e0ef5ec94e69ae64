import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from mzkern._core import runtime
from mzkern.cli import main

settings.register_profile(
    "mzkern",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    # The isa fixture holds no state that one example could leave for the next.
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("mzkern")

# The tests of the native code, which need no extra and so run in a bare or emulated Python.
NATIVE_TESTS = ("correlation", "formula", "unmixing", "runtime")


def pytest_addoption(parser):
    parser.addoption("--native-only", action="store_true", help="test only the C++ code")


def pytest_ignore_collect(collection_path, config):
    if not config.getoption("--native-only"):
        return None
    files = collection_path.rglob("test_*.py") if collection_path.is_dir() else [collection_path]
    is_native = any(file.parent.name in NATIVE_TESTS or "_kernel" in file.name for file in files)
    return None if is_native else True


ISAS = [runtime.active_isa()] if os.environ.get("MZKERN_ISA") else runtime.available_isas()


@pytest.fixture(params=ISAS)
def isa(request):
    """Run the test once on each instruction set of this machine, or on the one that is forced."""
    before = runtime.active_isa()
    runtime.select_isa(request.param)
    yield request.param
    runtime.select_isa(before)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets, which is not part of the project."""
    folder = os.environ.get("MZKERN_TEST_DATA")
    if not folder:
        pytest.skip("MZKERN_TEST_DATA is not set; docs/data.md says where the public data is")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys):
    """Run `mzkern ARGUMENTS` in this process; the result has status, out and err."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=captured.out, err=captured.err)

    return run
