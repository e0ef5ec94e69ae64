"""Arrays in every compression, and files that state a thing twice and differently."""

import base64
import gzip
import lzma
import zlib

import numpy as np
import pytest
from scipy.io import netcdf_file

from mzkern import InputError, MzkernWarning, io

VALUES = np.array([1.0, 2.5, 2.5, 4.0, 300.25])


def array(kind, data, *terms, unit=""):
    params = "".join(f'<cvParam accession="{term}"/>' for term in ("MS:1000523", *terms))
    return (
        f'<binaryDataArray><cvParam accession="{kind}" unitName="{unit}"/>{params}'
        f"<binary>{base64.b64encode(data).decode()}</binary></binaryDataArray>"
    )


def one_spectrum(tmp_path, term, data, length=5):
    arrays = array("MS:1000514", data, term) + array("MS:1000515", data, term)
    path = tmp_path / "one.mzML"
    path.write_text(f'<mzML><spectrum defaultArrayLength="{length}">{arrays}</spectrum></mzML>')
    return path


def shuffled(values):
    return values.view(np.uint8).reshape(len(values), -1).T.tobytes()


def zstd(data):
    return bytes(pytest.importorskip("cramjam").zstd.compress(data))


def lz4(data):
    return bytes(pytest.importorskip("cramjam").lz4.compress_block(data, store_size=False))


def dictionary(values):
    distinct, indices = np.unique(values, return_inverse=True)
    head = np.array([16 + distinct.nbytes, len(distinct)], "<u8").tobytes()
    return head + shuffled(distinct) + shuffled(indices.astype("<u2"))


def predicted(name):
    peer = pytest.importorskip("psims.mzml.binary_encoding")
    return zlib.compress(getattr(peer, f"{name}_encode")(VALUES).tobytes())


PACKERS = {
    "MS:1003780": lambda: zstd(VALUES.tobytes()),
    "MS:1003781": lambda: zstd(shuffled(VALUES)),
    "MS:1003782": lambda: zstd(dictionary(VALUES)),
    "MS:1003783": lambda: zstd(bytes(pytest.importorskip("pynumpress").encode_linear(VALUES, 4))),
    "MS:1003089": lambda: predicted("delta"),
    "MS:1003090": lambda: predicted("linear"),
    "IMS:1005001": lambda: lzma.compress(VALUES.tobytes()),
    "IMS:1005002": lambda: lz4(VALUES.tobytes()),
}


@pytest.mark.parametrize("term", PACKERS)
def test_each_compression_whole_and_cut(tmp_path, term):
    (scan,) = io.read_run(one_spectrum(tmp_path, term, data := PACKERS[term]()))
    assert scan.mz.tolist() == scan.intensity.tolist() == VALUES.tolist()
    with pytest.raises(InputError, match="spectrum 1"):
        list(io.read_run(one_spectrum(tmp_path, term, data[:-3])))


@pytest.mark.parametrize(
    ("term", "pack"),
    [
        ("MS:1003780", zstd),
        ("IMS:1005002", lz4),
        ("IMS:1005001", lambda d: lzma.compress(d, preset=0)),
    ],
)
def test_no_compression_expands_without_bound(tmp_path, term, pack):
    with pytest.raises(InputError, match="expands far past"):
        list(io.read_run(one_spectrum(tmp_path, term, pack(bytes(17 << 20)))))


def test_a_wrong_declared_length_is_told(tmp_path):
    path = one_spectrum(tmp_path, "MS:1000574", zlib.compress(VALUES.tobytes()), length=4)
    with pytest.warns(MzkernWarning, match="4 points are declared, but the arrays hold 5"):
        assert [len(scan.mz) for scan in io.read_run(path)] == [5]


@pytest.mark.parametrize("has_isal", [True, False])
def test_gzip_in_several_members(tmp_path, monkeypatch, has_isal):
    if not has_isal:
        monkeypatch.setattr("mzkern.io._files.is_installed", lambda _: False)
    path = one_spectrum(tmp_path, "MS:1000576", VALUES.tobytes())
    data = path.read_bytes()
    packed = gzip.compress(data[:99]) + gzip.compress(data[99:])
    path.write_bytes(packed + bytes(600))
    assert io.read_peaks(path).intensity.sum() == VALUES.sum()
    path.write_bytes(packed[:-6] + b"\0\0" + packed[-4:])
    with pytest.raises(InputError, match="gzip stream is damaged"):
        io.read_peaks(path)


@pytest.mark.parametrize(
    ("stored", "term", "encoded"),
    [("<f8", "MS:1000521", 32), ("<f4", "MS:1000523", 16), ("<f4", "MS:1000521", 32)],
)
def test_imzml_with_a_width_that_does_not_fit_its_encoded_length(tmp_path, stored, term, encoded):
    def external(kind, width, offset, size):
        numbers = zip((2, 3, 4), (offset, 4, size), strict=True)
        params = "".join(f'<cvParam accession="IMS:100010{n}" value="{v}"/>' for n, v in numbers)
        terms = f'<cvParam accession="{kind}"/><cvParam accession="{width}"/>'
        return f"<binaryDataArray>{terms}{params}</binaryDataArray>"

    pixels = np.array([[10, 20, 30, 40], [1, 2, 3, 4]], stored)
    spectra = "".join(
        f"<spectrum>{external('MS:1000514', 'MS:1000523', 16, 32)}"
        f"{external('MS:1000515', term, 48 + place * pixels[0].nbytes, encoded)}</spectrum>"
        for place in range(2)
    )
    (path := tmp_path / "a.imzML").write_text(f"<mzML>{spectra}</mzML>")
    path.with_suffix(".ibd").write_bytes(bytes(16) + np.arange(1.0, 5).tobytes() + pixels.tobytes())
    with pytest.warns(MzkernWarning, match=f"reading {8 * pixels.itemsize}"):
        assert [scan.intensity.tolist() for scan in io.read_run(path)] == pixels.tolist()


def andi(path, starts, counts, masses):
    with netcdf_file(path, "w") as file:
        file.createDimension("scans", len(starts))
        file.createDimension("points", len(masses))
        for name, values in {"scan_index": starts, "point_count": counts}.items():
            file.createVariable(name, "i", ["scans"])[:] = values
        file.createVariable("scan_acquisition_time", "d", ["scans"])[:] = range(len(starts))
        for name in ("mass_values", "intensity_values"):
            file.createVariable(name, "f", ["points"])[:] = masses
    return path


@pytest.mark.parametrize("counts", [[4, 4, 4], [1, 1, 1], [3, 0, 9]])
def test_andi_with_stale_point_counts_goes_by_its_index(tmp_path, counts):
    run = io.read_run(andi(tmp_path / "a.cdf", [0, 2, 4], counts, [1, 2, 3, 4, 5, 6]))
    with pytest.warns(MzkernWarning, match="going by scan_index"):
        assert [scan.mz.tolist() for scan in run] == [[1, 2], [3, 4], [5, 6]]
        assert [scan.mz.tolist() for scan in run.select(time_range=(0, 0))] == [[1, 2]]


@pytest.mark.filterwarnings("error")
def test_andi_with_padding_and_an_empty_scan_goes_by_its_counts(tmp_path):
    path = andi(tmp_path / "a.cdf", [0, -1, 3], [2, 0, 1], [1, 2, 0, 3, 0])
    assert [scan.mz.tolist() for scan in io.read_run(path)] == [[1, 2], [], [3]]


@pytest.mark.filterwarnings("ignore:.*going by scan_index")
@pytest.mark.parametrize("name", ["ko18", "ko19", "ko21", "wt18", "wt19", "wt21"])
def test_faahko_gives_the_sums_of_its_index(data_dir, name):
    with netcdf_file(path := data_dir / f"chromatography/faahko/{name}.CDF", mmap=False) as file:
        values = {name: variable.data for name, variable in file.variables.items()}
    sums = np.add.reduceat(values["intensity_values"].astype(float), values["scan_index"])
    assert [scan.intensity.sum() for scan in io.read_run(path)] == pytest.approx(sums)
    inside = np.abs(values["scan_acquisition_time"] - 3050) <= 50
    part = io.read_run(path, time_range=(3000, 3100))
    assert [scan.intensity.sum() for scan in part] == pytest.approx(sums[inside])


def chromatogram(kind, minutes, heights, precursor=None, product=None):
    target = '<{0}><cvParam accession="MS:1000827" value="{1}"/></{0}>'
    ions = {"precursor": precursor, "product": product}
    return (
        f'<chromatogram defaultArrayLength="{len(minutes)}"><cvParam accession="{kind}"/>'
        + "".join(target.format(tag, mz) for tag, mz in ions.items() if mz)
        + array("MS:1000595", np.array(minutes, float).tobytes(), unit="minute")
        + array("MS:1000515", np.array(heights, float).tobytes())
        + "</chromatogram>"
    )


def test_a_file_of_chromatograms_gives_traces(tmp_path):
    held = (
        chromatogram("MS:1000235", [0, 1], [99, 99])  # the total ion current
        + chromatogram("MS:1001473", [0, 1, 2, 3], [1, 2, 3, 4], 195.1, 138.1)
        + chromatogram("MS:1001473", [0.5, 1.5, 2.5], [10, 20, 30], 181.1, 138.1)
        + chromatogram("MS:1001472", [9, 10], [7, 8], 57)
    )
    (path := tmp_path / "srm.mzML").write_text(f"<mzML>{held}</mzML>")
    traces = io.read_traces(path)
    assert traces.mz.tolist() == [138.1, 138.1, 57]
    assert traces.labels == ("195.1 > 138.1", "181.1 > 138.1", "")
    assert traces.axis.tolist() == [0, 60, 120, 180, 540, 600]
    expected = [[1, 2, 3, 4, 0, 0], [10, 15, 25, 30, 0, 0], [0, 0, 0, 0, 7, 8]]
    assert traces.intensity.T.tolist() == expected
    assert io.read_peaks(path, time_range=(500, None), mz_range=(0, 99)).intensity.tolist() == [7.5]


@pytest.mark.filterwarnings("ignore")
def test_mzmlb_as_psims_writes_it(tmp_path):
    pytest.importorskip("h5py")
    module = pytest.importorskip("psims.mzmlb")
    from psims.controlled_vocabulary import OBOCache

    offline = OBOCache(enabled=False, use_remote=False)
    path = tmp_path / "run.mzMLb"
    with module.MzMLbWriter(str(path), vocabulary_resolver=offline) as writer:
        writer.controlled_vocabularies()
        with writer.run(id="run"), writer.spectrum_list(count=2):
            for number in (1, 2):
                writer.write_spectrum(
                    VALUES, number * VALUES, id=f"scan={number}", scan_start_time=number
                )
    scans = [(scan.time, *scan.mz, *scan.intensity) for scan in io.read_run(path)]
    assert scans == [(60 * number, *VALUES, *number * VALUES) for number in (1, 2)]
    (cut := tmp_path / "cut.mzMLb").write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="cut short"):
        io.read_traces(cut)
