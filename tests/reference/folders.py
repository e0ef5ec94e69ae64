"""Small inputs for the tests of output folders, and a look at what a folder holds."""

from pathlib import Path

import numpy as np

from mzkern import io
from mzkern.signals import IonTraces

PEAKS = "mz,intensity\n255.2330,900\n283.2643,800\n227.2017,300\n"


def put(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def put_matrix(name, seed=0):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    counts = np.random.default_rng(seed).poisson(50, (12, 5))
    io.write_traces(IonTraces(100.0 + np.arange(5), np.arange(12.0), counts), name)
    return Path(name)


def contents(folder="."):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.as_posix(): path.read_bytes() for path in files}


def backups():
    return sorted(path.as_posix() for path in Path().rglob("*.backup-*"))
