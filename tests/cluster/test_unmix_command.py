"""`mzkern unmix` on a store gives what it gives on the file that the store came from."""

import contextlib
import json

import numpy as np
import pandas as pd
import pytest

from mzkern import io
from mzkern.cluster import _unmix
from mzkern.io import _convert
from reference.cluster_data import sparse_counts


@pytest.fixture
def unmix(cli, tmp_path, monkeypatch):
    """Run the command on "npz" or "zarr", and return its two tables end to end."""
    monkeypatch.setattr("mzkern.cli._reports.is_installed", lambda module: False)  # it is quicker
    monkeypatch.setattr(_convert, "_CHUNK_BYTES", 20_000)
    counts = np.vstack([sparse_counts(0.12), sparse_counts(30.0)]).astype(float)
    np.savez(tmp_path / "data.npz", counts=counts, mz=50.0 + np.arange(60))
    io.convert(tmp_path / "data.npz", tmp_path / "data.zarr")

    def run(kind, *options):
        folder = tmp_path / kind
        result = cli("unmix", tmp_path / f"data.{kind}", "-o", folder, "--max-iter", 6, *options)
        assert result.status == 0, result.err
        tables = [pd.read_csv(folder / f"{name}.csv") for name in ("profiles", "spectra")]
        return np.vstack(tables)

    return run


@pytest.mark.parametrize(
    "options",
    [
        "",
        "-k 3 --scaling total",
        "-k 3 --scaling maximum --method nmf",
        "-k 2 --scaling poisson --mz-range 55 90 --time-range 100 500",
        "-k 3 --method nmf --loss poisson --max-ions 20",
    ],
)
def test_in_one_process(unmix, options):
    found, expected = (unmix(kind, *options.split()) for kind in ("zarr", "npz"))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


def test_on_workers(unmix):
    found = unmix("zarr", "--scaling", "poisson", "--workers", 2)
    np.testing.assert_allclose(found, unmix("npz", "--scaling", "poisson"), rtol=1e-6, atol=1e-8)


def test_the_count_survives_summing_rows(unmix, tmp_path, monkeypatch):
    monkeypatch.setattr(_unmix, "_VALUES_FOR_RANK", 5000)
    unmix("zarr")
    record = json.loads((tmp_path / "zarr" / "settings.json").read_text())
    assert record["automatic"]["estimated_rank"] == 3


def test_an_interrupted_fit_goes_on(unmix, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(_unmix, "CHECKPOINT_SECONDS", 0)
    iterations = []

    def update(iteration):
        iterations.append(iteration)
        if len(iterations) == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(
        "mzkern.cli.commands._unmix.progress_bar", lambda *_: contextlib.nullcontext(update)
    )
    folder = tmp_path / "zarr"
    stopped = cli("unmix", tmp_path / "data.zarr", "-o", folder, "--max-iter", 6, "-k", 3)
    assert stopped.status == 130
    assert [path.name for path in folder.iterdir()] == ["checkpoint.npz"]
    found = unmix("zarr", "-k", 3)
    assert iterations == [1, 2, 3, 4, 5, 6]
    assert not (folder / "checkpoint.npz").exists()
    np.testing.assert_allclose(found, unmix("npz", "-k", 3), rtol=1e-6, atol=1e-8)


def test_a_store_is_opened_once(unmix, monkeypatch):
    opened, open_store = [], io.Store.__init__
    monkeypatch.setattr(io.Store, "__init__", lambda *given: opened.append(open_store(*given)))
    unmix("zarr", "-k", 2)
    assert len(opened) == 1


def test_the_checkpoint_of_other_settings_is_kept(unmix, cli, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    folder = tmp_path / "zarr"
    with monkeypatch.context() as patch:
        patch.setattr(_unmix, "hook_for", lambda _: interrupt)
        for count in (2, 3):
            assert cli("unmix", tmp_path / "data.zarr", "-o", folder, "-k", count).status == 130
    saved = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert saved.keys() == {"checkpoint.npz", "checkpoint-2.npz"}
    unmix("zarr", "-k", 1)
    assert {path.name: path.read_bytes() for path in folder.glob("checkpoint*")} == saved
    unmix("zarr", "-k", 3)
    assert [path.name for path in folder.glob("checkpoint*")] == ["checkpoint.npz"]
