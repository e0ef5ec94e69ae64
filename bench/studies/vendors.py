"""Vendors' own files against their conversions to mzML: the table in docs/accuracy.md.

The files come from the folder that MZKERN_TEST_DATA names.
"""

import os
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np

from mzkern import io
from mzkern.signals import Scan

PAIRS = {
    "Waters": ("vendor/MassLynxTest.raw.tar.gz", "vendor/MassLynxTest.mzML.gz"),
    "Agilent": ("vendor/AgilentMassHunterTest.d.tar.gz", "vendor/AgilentMassHunterTest.mzXML.gz"),
    "Bruker BAF": ("vendor/BrukerBafTest.d.tar.gz", "vendor/BrukerBafTest.mzML.gz"),
    "Bruker TDF": ("vendor/diaPASEF.d.tar.gz", "formats/diaPASEF.mzML"),
    "ChemStation": ("vendor/gc_alkanes_data.ms", "chromatography/gc_alkanes.mzML.gz"),
    "Thermo": ("formats/small.RAW", "formats/small.mzML"),
}


def unpacked(path: Path, folder: str) -> Path:
    if not path.name.endswith(".tar.gz"):
        return path
    with tarfile.open(path) as archive:
        archive.extractall(folder, filter="data")
    return Path(folder, path.name.removesuffix(".tar.gz"))


def differences(ours: Scan, theirs: Scan) -> list[float]:
    """Return the largest in time (s), sum (relative), m/z (ppm) and 1/K0."""
    mz, other_mz = ours.mz[ours.intensity > 0], theirs.mz[theirs.intensity > 0]
    mobility = [np.sort(scan.mobility) for scan in (ours, theirs) if np.ndim(scan.mobility)]
    return [
        abs(ours.time - theirs.time),
        abs(ours.intensity.sum() / theirs.intensity.sum() - 1),
        1e6 * np.abs(mz / other_mz - 1).max(),
        np.abs(mobility[0] - mobility[1]).max() if mobility else np.nan,
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    data = Path(os.environ["MZKERN_TEST_DATA"])
    print("| format | scans | time (s) | sum | m/z (ppm) | 1/K0 |\n|---|---|---|---|---|---|")
    for name, (own, converted) in PAIRS.items():
        with tempfile.TemporaryDirectory() as folder:
            runs = io.read_run(unpacked(data / own, folder)), io.read_run(data / converted)
            rows = [differences(*scans) for scans in zip(*runs, strict=True)]
        cells = ["" if np.isnan(worst) else f"{worst:.2g}" for worst in np.fmax.reduce(rows)]
        print(f"| {name} | {len(rows):,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
