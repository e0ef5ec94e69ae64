"""Vendors' own files against msconvert's output."""

import os
import shutil
import sys
import tarfile

import numpy as np
import pytest

from mzkern import InputError, MzkernWarning, io
from mzkern.io._files import chunks_of
from mzkern.io.runs._chromatograms import chromatograms_in
from mzkern.io.runs._mzml_terms import TERMS
from mzkern.io.runs._xml import batches_of

pytest.importorskip("openreadout")
pytestmark = pytest.mark.filterwarnings("ignore:.*Agilent TOF")


@pytest.fixture
def own(data_dir, tmp_path):
    """Return a copy of a vendor's sample."""

    def copy(name):
        if (archive := data_dir / f"vendor/{name}.tar.gz").exists():
            with tarfile.open(archive) as packed:
                packed.extractall(tmp_path, filter="data")
            return tmp_path / name
        return shutil.copyfile(data_dir / "vendor" / name, tmp_path / name)

    return copy


@pytest.mark.parametrize(
    ("name", "converted", "ppm"),
    [
        ("MassLynxTest.raw", "vendor/MassLynxTest.mzML.gz", 0.01),
        ("AgilentMassHunterTest.d", "vendor/AgilentMassHunterTest.mzXML.gz", 8),
        ("BrukerBafTest.d", "vendor/BrukerBafTest.mzML.gz", 0.01),
        ("diaPASEF.d", "formats/diaPASEF.mzML", 0.01),
        ("gc_alkanes_data.ms", "chromatography/gc_alkanes.mzML.gz", 0.01),
    ],
)
def test_scans_times_and_sums_are_those_of_the_conversion(data_dir, own, name, converted, ppm):
    for ours, theirs in zip(io.read_run(own(name)), io.read_run(data_dir / converted), strict=True):
        assert (ours.ms_level, ours.function) == (theirs.ms_level, theirs.function)
        assert abs(ours.time - np.nan_to_num(theirs.time)) < 1e-3
        assert abs(ours.intensity.sum() / theirs.intensity.sum() - 1) < 1e-4
        assert np.abs(ours.mz / theirs.mz - 1).max() < 1e-6 * ppm
        if theirs.mobility is not None:
            np.testing.assert_allclose(np.sort(ours.mobility), np.sort(theirs.mobility), rtol=1e-6)


def test_what_cannot_be_corrected_or_read_is_told(own):
    with pytest.warns(MzkernWarning, match="5-8 ppm"):
        next(iter(io.read_run(own("AgilentMassHunterTest.d"))))
    (folder := own("MassLynxTest.raw")).joinpath("_func013.cdt").write_bytes(b"")
    with pytest.warns(MzkernWarning, match="drift times are not read.*msconvert"):
        next(iter(io.read_run(folder)))


def test_waters_mrm_functions_give_the_chromatograms_of_the_conversion(data_dir, own, tmp_path):
    for part in (folder := own("MassLynxTest.raw")).glob("_FUNC0*"):
        if int(part.name[5:8]) > 1:
            part.unlink()
    traces = io.read_traces(folder)
    text = b"".join(chunks_of(data_dir / "vendor/MassLynxTest.mzML.gz"))
    text = text[: text.index(b"<spectrumList")] + text.partition(b"</spectrumList>")[2]
    expected = chromatograms_in(folder, batches_of(folder, lambda: [text], TERMS))[:2]
    assert traces.labels == tuple(one.label for one in expected)
    np.testing.assert_allclose(traces.axis, expected[0].times, atol=1e-3)
    np.testing.assert_allclose(traces.intensity.T, [one.intensity for one in expected])


def test_a_thermo_triple_quadrupole_gives_a_trace_a_transition(data_dir):
    import opentfraw

    traces = io.read_traces(path := data_dir / "vendor/srm.raw")
    assert traces.labels == ("149 > 103.1", "165 > 119.1")
    file = opentfraw.RawFile(str(path))
    totals = [file.scan(number)["total_ion_current"] for number in range(1, 1491)]
    assert traces.intensity[:, 0] == pytest.approx(totals[::2])
    assert [scan.intensity.sum() for scan in io.read_run(path)] == pytest.approx(totals)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("MassLynxTest.raw", "_FUNC017.DAT"),
        ("MassLynxTest.raw", "_FUNC017.IDX"),
        ("AgilentMassHunterTest.d", "AcqData/MSScan.bin"),
        ("BrukerBafTest.d", "analysis.baf"),
        ("diaPASEF.d", "analysis.tdf_bin"),
        ("gc_alkanes_data.ms", ""),
    ],
)
def test_a_cut_part_is_an_error(own, name, part):
    os.truncate(cut := (path := own(name)) / part, cut.stat().st_size * 9 // 10)
    with pytest.raises(InputError, match="cut short"):
        list(io.read_run(path))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have only Unicode names")
def test_latin_1_names(data_dir, own, tmp_path):
    folder = own("MassLynxTest.raw").rename(tmp_path / os.fsdecode(b"5\xb5l.raw"))
    assert len(list(io.read_run(folder))) == 15
    file = shutil.copyfile(data_dir / "formats/small.RAW", tmp_path / os.fsdecode(b"\xb5.raw"))
    assert len(list(io.read_run(file, ms_level=1))) == 14
