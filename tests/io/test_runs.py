import base64
import csv
import gzip
import itertools
import math
import re
import zlib

import numpy as np
import pytest

from mzkern import InputError, MzkernWarning, io
from mzkern.signals import Scan

SCANS = [Scan([100.5, 200.25], [1.0, time + 1], time, polarity="positive") for time in range(5)]


def encoded(data):
    return base64.b64encode(data).decode()


def mzml_with(tmp_path, *, params="", array="", data=None, length=2):
    """One spectrum whose two arrays are the same."""
    data = np.array([1.0, 2.0]).tobytes() if data is None else data
    arrays = "".join(
        f'<binaryDataArray><cvParam accession="{kind}"/><cvParam accession="MS:1000523"/>{array}'
        f"<binary>{encoded(data)}</binary></binaryDataArray>"
        for kind in ("MS:1000514", "MS:1000515")
    )
    path = tmp_path / "one.mzML"
    path.write_text(
        f'<mzML><spectrum id="s" defaultArrayLength="{length}">{params}{arrays}</spectrum></mzML>'
    )
    return path


@pytest.fixture
def mzml(tmp_path):
    io.write_mzml(SCANS, path := tmp_path / "run.mzML")
    return path


@pytest.mark.filterwarnings("ignore:.*announces 4165 spectra")
def test_every_public_file_gives_the_expected_values(data_dir):
    folder = data_dir / "formats"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) == 16
    for row in rows:
        scans = list(io.read_run(folder / row["file"]))
        assert sum(scan.ms_level == 1 for scan in scans) == int(row["n_ms1"]), row
        if row["first_time_s"]:
            assert scans[0].time == pytest.approx(float(row["first_time_s"]), abs=1e-3), row
        if row["file"].startswith("uv_test"):  # its other figures include five UV spectra
            assert len(scans) == 5
            continue
        assert len(scans) == int(row["n_spectra"]), row
        total = sum(scan.intensity.sum() for scan in scans)
        assert total == pytest.approx(float(row["summed_intensity"]), rel=1e-6), row
        if row["last_time_s"]:
            assert scans[-1].time == pytest.approx(float(row["last_time_s"]), abs=1e-3), row


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("formats/small.RAW", "formats/small.mzML"),
        ("formats/S30657.mzXML.gz", "ambient/S30657.mzML.gz"),
    ],
)
def test_two_formats_of_one_run_agree(data_dir, one, other):
    pairs = zip(io.read_run(data_dir / one), io.read_run(data_dir / other), strict=True)
    for first, second in itertools.islice(pairs, 60):
        assert (first.ms_level, first.polarity) == (second.ms_level, second.polarity)
        assert first.precursor_mz == pytest.approx(second.precursor_mz, abs=0.01)
        here, there = first.intensity > 0, second.intensity > 0
        np.testing.assert_allclose(first.mz[here], second.mz[there], rtol=1e-6)


def test_both_public_mobility_layouts_hold_the_same_points(data_dir):
    def points(name):
        run = io.read_run(data_dir / f"formats/FileConverter_30_{name}.mzML")
        return sorted(
            (scan.time, scan.mobility_unit, mz, round(mobility, 4))
            for scan in run
            if scan.mobility is not None
            for mz, mobility in zip(scan.mz, scan.point_mobility(), strict=True)
        )

    assert points("input") == points("output") != []


def test_imzml_agrees_with_pyimzml(data_dir):
    module = pytest.importorskip("pyimzml.ImzMLParser")
    path = data_dir / "formats/Example_Processed.imzML"
    with module.ImzMLParser(str(path)) as peer:
        for place, scan in enumerate(io.read_run(path)):
            assert scan.position == peer.coordinates[place]
            np.testing.assert_array_equal([scan.mz, scan.intensity], peer.getspectrum(place))


@pytest.fixture
def imzml(tmp_path):
    module = pytest.importorskip("pyimzml.ImzMLWriter")
    path = tmp_path / "image.imzML"
    with module.ImzMLWriter(str(path), mode="processed", spec_type="centroid") as writer:
        for x, y in ((2, 2), (1, 1), (2, 1), (1, 2)):
            writer.addSpectrum([100.0, 200.0], [x, y], (x, y))
    return path


def test_pixels_keep_their_positions_in_any_order(imzml):
    traces = io.read_traces(imzml)
    assert np.array_equal(traces.pixels[:, :2] + 1, traces.intensity)
    with io.open_traces(imzml) as stream:
        assert [len(block) for block in stream.blocks(3)] == [3, 1]
        assert np.array_equal(np.concatenate(list(stream.blocks(3))), traces.intensity)


def test_a_cut_or_missing_ibd_is_an_error(imzml):
    binary = imzml.with_suffix(".ibd")
    binary.write_bytes(binary.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"spectrum 4 .*image\.ibd is cut short"):
        list(io.read_run(imzml))
    binary.unlink()
    with pytest.raises(InputError, match=r"image\.ibd is missing"):
        io.read_run(imzml)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("scheme", ["linear", "pic", "slof"])
def test_numpress_agrees_with_pynumpress(tmp_path, scheme, zipped):
    peer = pytest.importorskip("pynumpress")
    values = np.sort(np.random.default_rng(0).uniform(1, 2000, 301))
    term, scale = {
        "linear": ("MS:1002312", [1e5]),
        "pic": ("MS:1002313", []),
        "slof": ("MS:1002314", [8000.0]),
    }[scheme]
    packed = getattr(peer, f"encode_{scheme}")(values, *scale)
    array = f'<cvParam accession="{term}"/>' + zipped * '<cvParam accession="MS:1000574"/>'
    data = zlib.compress(bytes(packed)) if zipped else bytes(packed)
    (scan,) = io.read_run(mzml_with(tmp_path, array=array, data=data, length=301))
    np.testing.assert_allclose(scan.mz, getattr(peer, f"decode_{scheme}")(packed), rtol=1e-12)


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [('unitAccession="UO:0000031"', 90), ('unitName="millisecond"', 0.0015), ("", 1.5)],
)
def test_times_become_seconds(tmp_path, unit, seconds):
    params = f'<cvParam accession="MS:1000016" value="1.5" {unit}/>'
    assert next(iter(io.read_run(mzml_with(tmp_path, params=params)))).time == seconds


def test_scans_that_are_left_out_are_not_decoded(tmp_path):
    path = mzml_with(tmp_path, data=b"odd")
    assert list(io.read_run(path, ms_level=2)) == []
    with pytest.raises(InputError, match=r"spectrum 1 \('s'\).*middle of a number"):
        list(io.read_run(path))


def test_selection(mzml):
    run = io.read_run(mzml, polarity="positive", time_range=(1, 2), mz_range=(150, None))
    assert [scan.intensity.tolist() for scan in run] == [[2], [3]]
    with pytest.raises(InputError, match=r"run\.mzML: there are no mass spectra"):
        io.read_traces(mzml, polarity="negative")


@pytest.mark.parametrize(
    "resave",
    [
        gzip.compress,
        lambda data: data.decode().replace("utf-8", "utf-16").encode("utf-16"),
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"Unit Ontology", b"\xb5m"),
        lambda data: re.sub(rb"<(/?)(?=\w)", rb"<\1ms:", data),
    ],
)
def test_the_format_is_told_from_the_content(mzml, resave):
    (other := mzml.with_name("data.txt")).write_bytes(resave(mzml.read_bytes()))
    assert io.read_peaks(other).intensity.tolist() == [1, 3]


def test_a_cut_file_says_how_far_it_was_read(mzml):
    data = mzml.read_bytes()
    mzml.write_bytes(data[: data.index(b'<spectrum index="3"') + 99])
    with pytest.raises(InputError, match=r"line \d+, after 3 spectra: the file is cut short"):
        list(io.read_run(mzml))
    mzml.write_bytes(gzip.compress(data)[:-4])
    with pytest.raises(InputError, match="after 5 spectra: the gzip stream is cut short"):
        list(io.read_run(mzml))
    mzml.write_bytes(data.replace(b'spectrumList count="5"', b'spectrumList count="6"'))
    with pytest.warns(MzkernWarning, match="announces 6 spectra, but holds 5"):
        list(io.read_run(mzml))


@pytest.mark.parametrize(
    ("length", "cause"), [(2, "expands far past"), (10**12, "outside the limit")]
)
def test_an_array_that_expands_without_bound_is_refused(tmp_path, length, cause):
    array, data = '<cvParam accession="MS:1000574"/>', zlib.compress(bytes(20 << 20), 1)
    with pytest.raises(InputError, match=cause):
        list(io.read_run(mzml_with(tmp_path, array=array, data=data, length=length)))


def test_an_unknown_compression_is_not_read_as_numbers(tmp_path):
    array = '<cvParam accession="MS:1003826" name="coordinate grid encoding"/>'
    with pytest.raises(InputError, match="grid encoding is not supported"):
        list(io.read_run(mzml_with(tmp_path, array=array)))


@pytest.mark.parametrize("definition", ['"text"', 'SYSTEM "other.txt"'])
def test_entities_are_not_expanded(tmp_path, definition):
    path = tmp_path / "entity.mzML"
    path.write_text(f"<!DOCTYPE mzML [<!ENTITY a {definition}>]><mzML>&a;</mzML>")
    with pytest.raises(InputError, match="entities are not expanded"):
        list(io.read_run(path))


def test_mzxml_that_holds_fewer_scans_than_it_announces(tmp_path):
    scan = '<scan msLevel="1" peaksCount="0"><peaks precision="32"></peaks></scan>'
    (path := tmp_path / "run.xml").write_text(f'<mzXML><msRun scanCount="3">{scan}</msRun></mzXML>')
    with pytest.warns(MzkernWarning, match="announces 3 spectra, but holds 1"):
        assert len(list(io.read_run(path))) == 1


def test_mzxml_with_nested_compressed_and_empty_scans(tmp_path):
    single = encoded(np.array([200, 2, 100, 1], ">f4").tobytes())
    double = encoded(zlib.compress(np.array([50, 5], ">f8").tobytes()))
    (path := tmp_path / "run.xml").write_text(f"""<mzXML><msRun>
      <scan num="1" msLevel="1" peaksCount="2" polarity="-" retentionTime="PT1M2.5S">
        <peaks precision="32" pairOrder="m/z-int">{single}</peaks>
        <scan num="2" msLevel="2" peaksCount="1" retentionTime="PT63S" collisionEnergy="20">
          <precursorMz precursorCharge="2">200.1</precursorMz>
          <peaks precision="64" compressionType="zlib">{double}</peaks></scan></scan>
      <scan num="3" msLevel="1" peaksCount="0"><peaks precision="32">AAAAAAAAAAA=</peaks></scan>
    </msRun></mzXML>""")
    parent, child, empty = io.read_run(path)
    assert (parent.time, parent.polarity, *parent.mz) == (62.5, "negative", 100, 200)
    assert (child.precursor_mz, child.collision_energy, *child.intensity) == (200.1, 20, 5)
    assert math.isnan(empty.time)
    assert len(empty.mz) == 0


def test_andi_with_and_without_a_scale_factor(tmp_path):
    from scipy.io import netcdf_file

    with netcdf_file(path := tmp_path / "run.cdf", "w") as file:
        file.createDimension("scans", 2)
        file.createDimension("points", 3)
        file.createVariable("scan_index", "i", ["scans"])[:] = [0, 2]
        file.createVariable("scan_acquisition_time", "d", ["scans"])[:] = [5, 6]
        file.createVariable("intensity_values", "f", ["points"])[:] = [1, 2, 3]
        (mass := file.createVariable("mass_values", "h", ["points"]))[:] = [84, 82, 86]
        mass.scale_factor = 0.5
    scans = [(scan.time, *scan.mz, *scan.intensity) for scan in io.read_run(path)]
    assert scans == [(5, 41, 42, 2, 1), (6, 43, 3)]


@pytest.mark.parametrize("name", ["small.RAW", "agilent-gcms.cdf", "S30657.mzXML.gz"])
@pytest.mark.parametrize("share", [0.001, 0.1, 0.9])
def test_cut_public_files_are_errors(data_dir, tmp_path, name, share):
    data = (data_dir / "formats" / name).read_bytes()
    (path := tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match=rf"{name}: .*cut short"):
        list(io.read_run(path, ms_level=9))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"<html></html>", "<html>, not mzML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "binary data"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"100 1\n", "is no run"),
    ],
)
def test_the_wrong_kind_of_file_is_named(tmp_path, content, cause):
    (path := tmp_path / "wrong.mzML").write_bytes(content)
    with pytest.raises(InputError, match=rf"wrong\.mzML: .*{cause}"):
        io.read_run(path)


def test_missing_files_and_waters_folders(tmp_path):
    with pytest.raises(FileNotFoundError):
        io.read_run(tmp_path / "absent.mzML")
    (tmp_path / "sample.raw").mkdir()
    with pytest.raises(InputError, match=r"drift times.*msconvert"):
        io.read_traces(tmp_path / "sample.raw")


@pytest.mark.parametrize("chunk_bytes", [1, 7, 64, 1 << 18])
@pytest.mark.parametrize(
    "spelling",
    ["{}{}", "\n {}\r\n{}\n", "{}&#10;{}", "<![CDATA[{}]]>{}", "{}<!-- <binary>AAAA -->{}"],
)
def test_an_array_is_read_however_xml_spells_it(tmp_path, monkeypatch, spelling, chunk_bytes):
    monkeypatch.setattr("mzkern.io._files._CHUNK_BYTES", chunk_bytes)
    path, text = mzml_with(tmp_path), encoded(np.array([1.0, 2.0]).tobytes())
    path.write_text(path.read_text().replace(text, spelling.format(text[:6], text[6:])))
    (scan,) = io.read_run(path)
    assert scan.mz.tolist() == scan.intensity.tolist() == [1, 2]


def test_lines_within_arrays_count_in_a_message(tmp_path):
    path = mzml_with(tmp_path)
    path.write_text(path.read_text().replace("<binary>", "<binary>\n").removesuffix("</mzML>"))
    with pytest.raises(InputError, match="line 3, after 1 spectra: the file is cut short"):
        list(io.read_run(path))
