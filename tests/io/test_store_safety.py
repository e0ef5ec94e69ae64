"""A store never loses what a user put in it, and never makes up a zero."""

import gzip
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import zarr

from mzkern import InputError, MzkernWarning, cluster, io
from mzkern.io import _convert, _text
from mzkern.io.store import new_store
from reference.folders import backups, contents, put, put_matrix


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_convert, "_CHUNK_BYTES", 200)
    io.convert(put_matrix("a.csv"), "a.zarr")


def set_a_value():
    zarr.open_array("a.zarr/intensity", mode="r+")[0, 0] = 7


@pytest.mark.parametrize(
    "change",
    [
        lambda: zarr.create_array("a.zarr/mask", shape=(3,), dtype="i4"),
        lambda: put("a.zarr/results/spectra.csv", "mine"),
        lambda: zarr.open_group("a.zarr", mode="r+").attrs.update(operator="me"),
        set_a_value,
    ],
)
def test_a_store_that_was_changed_is_kept(cli, change):
    run = ("convert", "a.csv", ".", "--subfolder")
    assert ["1 done" in cli(*run).out for _ in range(2)] == [True, False]
    assert backups() == []
    change()
    before = list(contents("a.zarr").values())
    assert "kept as a.backup-1.zarr" in cli(*run).err
    assert sorted(contents("a.backup-1.zarr").values()) == sorted(before)
    assert io.read_traces("a.zarr").intensity.tolist() == io.read_traces("a.csv").intensity.tolist()


def test_an_input_inside_a_store_of_the_batch_is_refused(cli):
    result = cli("convert", "a.csv", put_matrix("a.zarr/b.csv"), ".")
    assert (result.status, "lies in a store" in result.err) == (2, True)


def test_a_second_conversion_to_a_store_is_refused():
    with new_store(Path("a.zarr")) as writer:
        with pytest.raises(OSError, match="another run"):
            io.convert("a.csv", "a.zarr")
        writer.vector("mz", "ion", [1.0])
        writer.finish({"kind": "traces"})
    assert json.loads(Path("a.zarr/zarr.json").read_text())["attributes"]["arrays"] == ["mz"]


@pytest.mark.parametrize("fate", ["renamed", "dangling", "folder", "emptied"])
def test_a_chunk_that_only_seems_to_be_there_is_not_read_as_zeros(fate):
    chunk = Path("a.zarr/intensity/c.0.0")
    chunk.rename(chunk.with_name("c.0.0.part"))
    if fate == "dangling":
        chunk.symlink_to("nowhere")
    elif fate != "renamed":
        chunk.mkdir() if fate == "folder" else chunk.touch()
    with pytest.raises(InputError, match="chunk"):
        io.read_traces("a.zarr")


def test_a_chunk_that_goes_after_the_store_was_opened_is_not_read_as_zeros():
    lazy = cluster.open_store("a.zarr")
    Path("a.zarr/intensity/c.1.0").unlink()
    assert lazy[:5].compute().all()
    with pytest.raises(InputError, match="changed while it was being read"):
        lazy.compute()


def test_a_store_that_is_replaced_while_it_is_read_is_not_mixed_with_its_successor():
    with io.open_traces("a.zarr") as stream:
        io.convert(put_matrix("a.csv", seed=1), "a.zarr")
        with pytest.raises(InputError, match="changed while it was being read"):
            stream.read(0, 5)


@pytest.fixture
def gaps():
    values = np.outer(np.arange(1.0, 13), np.arange(1.0, 6))
    values[[2, 7, 11], [4, 1, 3]] = np.nan
    columns = {"time (s)": np.arange(12.0)} | {f"10{n}.5": values[:, n] for n in range(5)}
    io.write_table(columns, "gaps.csv")
    io.convert("gaps.csv", "gaps.zarr")
    return values


def test_empty_cells_stay_empty(gaps):
    io.convert("gaps.zarr", "again.zarr")
    for store in ("gaps.zarr", "again.zarr"):
        np.testing.assert_array_equal(io.read_traces(store, missing=np.nan).intensity, gaps)
        with pytest.warns(MzkernWarning, match="3 empty cells are read as 0"):
            np.testing.assert_array_equal(io.read_traces(store).intensity, np.nan_to_num(gaps))


@pytest.mark.parametrize("method", ["nmf", "mcr"])
def test_a_store_with_empty_cells_unmixes_as_its_table(cli, gaps, method):
    def lack_of_fit(source):
        result = cli("unmix", source, "-k", 1, "--method", method, "--no-report", "-o", "out")
        assert result.status == 0, result.err
        return json.loads(Path("out/settings.json").read_text())["automatic"]["lack_of_fit"]

    assert lack_of_fit("gaps.zarr") == pytest.approx(lack_of_fit("gaps.csv"), abs=1e-3)


@pytest.mark.parametrize("members", [1, 3])
def test_gzipped_text_past_the_limit_is_refused_before_it_is_held(monkeypatch, members):
    monkeypatch.setattr(_text, "MAX_TEXT_BYTES", limit := 30_000_000)
    member = gzip.compress(b"100.5 1\n" * (limit // 7 // members), 1)
    Path("large.txt.gz").write_bytes(member * members)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limited to 0\.03 GB"):
            io.read_peaks("large.txt.gz")
        assert tracemalloc.get_traced_memory()[1] < limit / 5
    finally:
        tracemalloc.stop()
    Path("fits.txt.gz").write_bytes(gzip.compress(text := b"100.5 1\n" * 400_000, 1))
    assert _text.read_text("fits.txt.gz") == text.decode()


def test_named_columns_are_what_is_stored(cli):
    put("wide.csv", "first,second,third\n1,100.5,7\n2,200.25,9\n")
    named = ("--mz-column", "second", "--intensity-column", "third")
    assert cli("convert", "wide.csv", "wide.zarr", *named).status == 0
    peaks = io.read_peaks("wide.zarr")
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == ([100.5, 200.25], [7, 9])


def test_a_file_of_chromatograms_is_stored_as_its_traces(data_dir):
    io.convert(source := data_dir / "vendor/srm.raw", "srm.zarr")
    found, expected = io.read_traces("srm.zarr"), io.read_traces(source)
    assert found.labels == expected.labels
    np.testing.assert_array_equal(found.intensity, expected.intensity)
