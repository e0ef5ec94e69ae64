"""Made `version_0.1.tar.gz`. Run it with that version of mzkern, and never with a later one."""

import contextlib
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import mzkern
from mzkern import cluster, io
from mzkern.cli import main
from mzkern.signals import IonTraces, Scan, Spectrum

PLACE = "/study"  # stands for the folder in which the files are unpacked
FITS = {
    "frobenius": ("nmf", {}),
    "poisson": ("nmf", {"loss": "poisson"}),
    "gaps": ("nmf", {}),
    "mcr": ("mcr_als", {"unimodal": [0], "weights": "poisson"}),
}


def run(*arguments):
    try:
        main(arguments)
    except SystemExit as stop:
        assert stop.code == 0


def make_inputs():
    rng = np.random.default_rng(0)
    profiles = np.exp(-0.5 * ((np.arange(16.0)[:, None] - [5, 10]) / 2.5) ** 2)
    counts = rng.poisson(200 * profiles @ rng.exponential(1, (2, 6))) + 1
    mz = 100.0 + np.arange(6)
    io.write_traces(IonTraces(mz, np.arange(16.0), counts), "table.csv")
    scans = [Scan(mz, row, time=float(n), centroided=True) for n, row in enumerate(counts)]
    io.write_mzml(scans, "run.mzML")
    io.write_msp([Spectrum([50.0, 60.0], [1.0, 2.0], name="a")], "library.msp")
    Path("a.txt").write_text("255.2330 900\n283.2643 800\n96.9601 50\n")
    Path("b.txt").write_text("227.2017 500\n283.2643 100\n")
    Path("mine.csv").write_text("formula,name\nHO4S,bisulfate\n")
    return counts.astype(float)


def make_checkpoints(counts):
    for name, (method, settings) in FITS.items():
        data = counts.copy()
        data[3, 2] = np.nan if name == "gaps" else data[3, 2]
        saving = {"checkpoint": f"{name}.npz", "checkpoint_seconds": 0}
        getattr(cluster, method)(data, 2, max_iter=3, tol=0, **settings, **saving)
    counts[3, 2] = 0
    assert cluster.nmf(counts, 2, checkpoint="converged.npz", checkpoint_seconds=0).converged


def make_all(archive):
    assert mzkern.__version__ == "0.1.0"
    make_checkpoints(make_inputs())
    for source in ("table.csv", "run.mzML", "library.msp", "a.txt"):
        run("convert", source, f"{Path(source).stem}.zarr")
    run("unmix", "table.csv", "-k", "2", "--no-report", "-o", "unmix")
    classes = ("--class", "mine: @mine.csv", "--class", "acids")
    run("sims", "a.txt", "b.txt", "--charge", "-1", *classes, "--no-report", "-o", "sims")
    for path in [*Path().rglob("*.json"), *Path().rglob("*.toml")]:
        path.write_text(path.read_text().replace(str(Path.cwd()), PLACE))
    with tarfile.open(archive, "w:gz") as tar:
        for path in sorted(Path().iterdir()):
            tar.add(path, filter=lambda member: member.replace(mtime=0, deep=False))


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        make_all(target)
