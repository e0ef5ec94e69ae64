"""What ``mzkern deconvolve`` keeps of each run of a study, so that the table can be made anew."""

import contextlib
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from mzkern._errors import InputError
from mzkern.workflows.chromatography import Compounds

_NAME, _VERSION = "compounds.npz", 1
_ARRAYS = ("mz", "axis", "apex", "width", "signal_to_noise", "ion_mz", "clipped")
_MATRICES = ("profiles", "spectra", "signal")
_PARTS = ("data", "indices", "indptr")


def write_compounds(compounds: Compounds, folder: Path) -> None:
    arrays = {name: getattr(compounds, name) for name in _ARRAYS}
    for name in _MATRICES:
        arrays |= {f"{name}_{part}": getattr(getattr(compounds, name), part) for part in _PARTS}
    rest = {name: getattr(compounds, name) for name in ("annotations", "polarity", "metadata")}
    text = json.dumps({"format_version": _VERSION, **rest}, default=str)
    np.savez(folder / _NAME, json=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_compounds(folder: Path) -> Compounds:
    """Read all but the signal, which is left empty."""
    with _opened(folder) as stored:
        rest = json.loads(stored["json"].tobytes())
        if rest["format_version"] != _VERSION:
            raise ValueError(f"its version is {rest['format_version']}, not {_VERSION}")
        arrays = {name: stored[name] for name in _ARRAYS}
        scans, count, ions = (len(arrays[name]) for name in ("axis", "apex", "mz"))
        return Compounds(
            profiles=csc_array(_parts(stored, "profiles"), shape=(scans, count)),
            spectra=csr_array(_parts(stored, "spectra"), shape=(count, ions)),
            signal=csc_array((scans, ions), dtype=np.float32),
            annotations=tuple(rest["annotations"]),
            polarity=rest["polarity"],
            metadata=rest["metadata"],
            **arrays,
        )


def read_signal(folder: Path) -> "csc_array[Any]":
    with _opened(folder) as stored:
        return csc_array(_parts(stored, "signal"), shape=(len(stored["axis"]), len(stored["mz"])))


def _parts(stored: Any, name: str) -> Any:
    return tuple(stored[f"{name}_{part}"] for part in _PARTS)


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[Any]:
    try:
        with (folder / _NAME).open("rb") as stream, np.load(stream) as stored:
            yield stored
    except (KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{folder / _NAME} cannot be read ({error}); run again with --force"
        ) from error
