"""Zarr stores: what goes in comes out, and a store that is not whole is refused."""

import dataclasses
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from mzkern import InputError, MzkernWarning, io
from mzkern.io import _convert
from mzkern.io.store import _scans as _store_scans
from mzkern.io.store._store import Store
from mzkern.io.store._writer import new_store
from mzkern.signals import IonTraces, Scan, Spectrum


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(_convert, "_CHUNK_BYTES", 400)
    monkeypatch.setattr(_store_scans, "_POINTS_A_CHUNK", 16)
    monkeypatch.setattr(_store_scans, "_SCANS_A_CHUNK", 8)


@pytest.fixture
def image(tmp_path):
    counts = np.random.default_rng(0).poisson(0.3, (6, 9, 11)).astype(np.uint16)
    counts[2:5] = 0  # whole chunks of zeros
    labels = [f"C{n}-" for n in range(11)]
    np.savez(tmp_path / "image.npz", counts=counts, mz=12.0 * np.arange(1, 12), labels=labels)
    return tmp_path / "image.npz"


@pytest.fixture
def store(image, tmp_path):
    io.convert(image, tmp_path / "image.zarr")
    return tmp_path / "image.zarr"


@pytest.fixture
def run_file(tmp_path):
    rng = np.random.default_rng(1)
    mz = np.array([101.1, 150.2, 222.3])
    scans = [
        Scan(
            mz,
            rng.uniform(10, 99, 3),
            time=0.5 * n,
            ms_level=2 if n % 5 == 4 else 1,
            polarity="negative" if n % 3 == 2 else "positive",
            mobility=[None, 2.5, np.array([1.0, 2.0, 3.0])][n % 3],
            mobility_unit="ms" if n % 3 else "",
            centroided=True,
            collision_energy=35.0 if n % 5 == 4 else None,
            precursor_mz=222.3 if n % 5 == 4 else None,
        )
        for n in range(30)
    ]
    io.write_mzml([*scans, Scan([], [], time=20.0, ms_level=3)], tmp_path / "run.mzML")
    return tmp_path / "run.mzML"


def assert_same_fields(found, expected):
    for field in dataclasses.fields(expected):
        np.testing.assert_equal(getattr(found, field.name), getattr(expected, field.name))


@pytest.mark.parametrize(
    "options",
    [{}, {"mz_range": (30, 100), "time_range": (5, 48)}, {"max_ions": 3}, {"threshold": 2}],
)
def test_a_store_reads_as_its_source(image, store, options):
    found, expected = io.read_traces(store, **options), io.read_traces(image, **options)
    assert_same_fields(found, expected)
    assert found.intensity.dtype == np.uint16
    assert_same_fields(io.read_peaks(store, **options), io.read_peaks(image, **options))


@pytest.mark.filterwarnings("error")
def test_xarray_opens_a_store(image, store):
    dataset, traces = xr.open_zarr(store), io.read_traces(image)
    assert dataset["intensity"].dims == ("scan", "ion")
    assert set(dataset.coords) == {"mz", "axis", "label", "x", "y", "z"}
    assert dataset.attrs["mzkern_format_version"] == 1
    assert len(dataset["intensity"].chunks[0]) > 1
    np.testing.assert_array_equal(dataset["intensity"], traces.intensity, strict=True)
    np.testing.assert_array_equal(dataset["mz"], traces.mz)


@pytest.mark.filterwarnings("ignore::mzkern.MzkernWarning")
def test_a_run_keeps_every_scan(run_file, tmp_path):
    io.convert(run_file, store := tmp_path / "run.zarr")
    for selection in ({}, {"ms_level": 2}, {"polarity": "negative", "mz_range": (140, 300)}):
        found, expected = (list(io.read_run(path, **selection)) for path in (store, run_file))
        assert len(found) == len(expected) > 0
        for ours, theirs in zip(found, expected, strict=True):
            assert_same_fields(ours, theirs)
    for options in ({}, {"polarity": "negative", "ppm": 5}):
        assert_same_fields(io.read_traces(store, **options), io.read_traces(run_file, **options))


@pytest.mark.parametrize("dtype", [np.longlong, np.ulonglong, ">f4", np.int8])
def test_every_kind_of_number_is_stored(tmp_path, dtype):
    values = np.arange(3).astype(dtype)
    with new_store(tmp_path / "numbers.zarr") as writer:
        writer.vector("values", "ion", values)
        writer.finish({"kind": "traces"})
    assert Store(tmp_path / "numbers.zarr").array("values")[:].tolist() == [0, 1, 2]


def test_a_run_without_traces_is_still_stored(tmp_path):
    io.write_mzml([Scan([], [], time=1.0)], tmp_path / "blank.mzML")
    with pytest.warns(MzkernWarning, match="no ion traces"):
        io.convert(tmp_path / "blank.mzML", tmp_path / "blank.zarr")
    assert [scan.time for scan in io.read_run(tmp_path / "blank.zarr")] == [1.0]


def test_peak_lists_keep_their_other_columns(tmp_path):
    source = tmp_path / "peaks.csv"
    source.write_text("mz;rt;into;pcgroup\n73,05;5,5;100;1\n147,07;6,5;40;2\n", encoding="utf-16")
    io.convert(source, store := tmp_path / "peaks.zarr")
    assert io.read_peaks(store).mz.tolist() == [73.05, 147.07]
    assert io.read_pseudospectra(store).rt_min.tolist() == [5.5, 6.5]
    assert xr.open_zarr(store)["mz"].values.tolist() == [73.05, 147.07]
    with pytest.raises(InputError, match="stored whole"):
        io.convert(source, store, threshold=50)


def test_a_library_keeps_its_spectra(tmp_path):
    spectra = [Spectrum([50.0, 60.0], [1.0, 2.0], name="a"), Spectrum([70.0], [3.0], name="b")]
    io.write_msp(spectra, tmp_path / "two.msp")
    io.convert(tmp_path / "two.msp", store := tmp_path / "two.zarr")
    assert [(s.name, s.mz.tolist()) for s in io.read_spectra(store)] == [
        ("a", [50, 60]),
        ("b", [70]),
    ]
    assert xr.open_zarr(store)["spectrum"].values.tolist() == [0, 0, 1]


def test_a_lost_chunk_is_not_read_as_zeros(store):
    (store / "intensity" / "c.1.0").unlink()
    with pytest.raises(InputError, match="only 2 of 3 chunks"):
        io.read_traces(store)


def test_a_damaged_chunk_is_named(store):
    chunk = store / "intensity" / "c.0.0"
    chunk.write_bytes(chunk.read_bytes()[:-3] + b"xyz")
    with pytest.raises(InputError, match="intensity: a chunk is damaged"):
        io.read_traces(store)


def test_a_later_version_is_refused(store):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["mzkern_format_version"] = 2
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(InputError, match="version 2 needs a newer mzkern"):
        io.read_traces(store)


KILLED_CONVERSION = """
import os, signal, sys
from mzkern import io
from mzkern.io.store._writer import StoreWriter
StoreWriter.finish = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
io.convert(sys.argv[1], sys.argv[2])
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="no SIGKILL here")
def test_a_killed_conversion_leaves_no_store(image, tmp_path):
    target = tmp_path / "out" / "image.zarr"
    killed = subprocess.run([sys.executable, "-c", KILLED_CONVERSION, image, target])
    assert killed.returncode == -signal.SIGKILL
    assert not target.exists()
    (remains,) = target.parent.glob(".*/new")
    with pytest.raises(InputError, match="no finished mzkern store"):
        io.read_traces(remains)
    io.convert(image, target)
    assert list(target.parent.iterdir()) == [target]


def test_a_failed_conversion_keeps_the_earlier_store(run_file, image, store):
    run_file.write_bytes(run_file.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"run\.mzML"):
        io.convert(run_file, store)
    assert_same_fields(io.read_traces(store), io.read_traces(image))
    assert not list(store.parent.glob(".*"))


def test_only_a_store_is_replaced(image, store, tmp_path):
    (tmp_path / "thesis").mkdir()
    shutil.copy(image, tmp_path / "thesis")
    with pytest.raises(ValueError, match="is no mzkern store"):
        io.convert(image, tmp_path / "thesis")
    with pytest.raises(ValueError, match="its own input"):
        io.convert(store, store)
    io.write_traces(IonTraces([10.0, 20.0], [0.0, 1.0], np.eye(2)), tmp_path / "table.csv")
    io.convert(tmp_path / "table.csv", store)
    assert io.read_traces(store).intensity.tolist() == [[1, 0], [0, 1]]


def test_the_command_converts_many_files_and_skips_the_finished(cli, image, run_file, tmp_path):
    first = cli("convert", image, run_file, tmp_path / "stores")
    assert first.status == 0
    assert "54 scans x 11 ions" in first.out
    assert "31 original scans" in first.out
    assert "0 done, 2 skipped" in cli("convert", image, run_file, tmp_path / "stores").out
    assert "2 done" in cli("convert", image, run_file, tmp_path / "stores", "--max-ions", 2).out
    assert cli("convert", image, run_file, image).status == 2


@pytest.mark.filterwarnings("ignore::mzkern.MzkernWarning")
@pytest.mark.parametrize(
    "name",
    ["formats/small.mzML", "formats/Example_Processed.imzML", "sims/depth_film_positive.txt"],
)
def test_real_files_read_the_same_from_a_store(data_dir, tmp_path, monkeypatch, name):
    monkeypatch.undo()
    io.convert(data_dir / name, tmp_path / "real.zarr")
    assert_same_fields(io.read_traces(tmp_path / "real.zarr"), io.read_traces(data_dir / name))
