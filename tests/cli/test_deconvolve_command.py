import numpy as np
import pandas as pd
import pytest

from mzkern import io
from mzkern.simulate import chromatographic_run
from mzkern.workflows.chromatography import align


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("runs") / f"{name}.mzML" for name in "abc"]
    for replicate, path in enumerate(paths):
        options = {"compounds": 10, "seconds": 200, "background_ions": 5, "noise_peaks": 5}
        io.write_mzml(chromatographic_run(replicate=replicate, drift=4, **options).run, path)
    return paths


def test_one_run_gives_tables_and_spectra_that_agree(cli, files, tmp_path):
    assert cli("deconvolve", files[0], "-o", tmp_path, "--no-report").status == 0
    compounds, ions = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("compounds", "ions"))
    titles = "compound apex_s start_s end_s height area base_peak_mz quality"
    assert " ".join(compounds.columns[:8]) == titles
    assert list(ions) == ["compound", "mz", "intensity", "annotation"]
    np.testing.assert_allclose(ions.groupby("compound")["intensity"].sum(), compounds["height"])
    spectra = io.read_spectra(tmp_path / "spectra.msp")
    np.testing.assert_allclose([spectrum.time for spectrum in spectra], compounds["apex_s"])


def test_one_more_file_redoes_only_that_file_and_the_table(cli, files, tmp_path):
    assert cli("deconvolve", *files[:2], "-o", tmp_path, "--no-report").status == 0
    written = (tmp_path / "a" / "compounds.csv").stat().st_mtime_ns
    assert cli("deconvolve", *files, "-o", tmp_path, "--no-report").status == 0
    assert (tmp_path / "a" / "compounds.csv").stat().st_mtime_ns == written
    table = pd.read_csv(tmp_path / "study.csv")
    pd.testing.assert_frame_equal(table, align(map(io.read_run, files)).to_frame())
    assert len(io.read_spectra(tmp_path / "study.msp")) == len(table)
    assert list(pd.read_csv(tmp_path / "study_sources.csv")) == list(table)


def test_a_damaged_result_of_a_run_is_named(cli, files, tmp_path):
    cli("deconvolve", *files[:2], "-o", tmp_path, "--no-report")
    stored = tmp_path / "a" / "compounds.npz"
    stored.write_bytes(bytes(stored.stat().st_size))
    result = cli("deconvolve", *files, "-o", tmp_path, "--no-report")
    assert "compounds.npz" in result.err or "2 done" in result.out  # refused, or made anew
