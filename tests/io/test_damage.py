"""Cut and garbled files: each parser gives a result or one line of InputError, and nothing else."""

import base64
import gzip
import os

import numpy as np
import pytest
from scipy.io import netcdf_file

from mzkern import InputError, io
from mzkern.signals import IonTraces, Scan, Spectrum

ROUNDS = int(os.environ.get("MZKERN_FUZZ_ROUNDS", "60"))
SCANS = [
    Scan(100 + 0.01 * np.arange(5), [0, 1, 5, 1, 0], time, mobility=1.0 + time, function=1)
    for time in (0.0, 1.0)
]
SPECTRA = [Spectrum([41, 43], [1, 2], ("a", ""), name="x", time=9, charge=1, precursor_mz=50)] * 2
TRACES = IonTraces([100.5, 200.5], [0, 1, 2], np.arange(6.0).reshape(3, 2))
PIECES = [
    b"",
    b"\n",
    b'"',
    b"-",
    b",",
    b"\t",
    b"#",
    b":",
    b"9" * 30,
    b"e999",
    b"nan",
    b"\0",
    b"\xff",
]


def write_mzxml(path):
    peaks = base64.b64encode(np.array([100, 1, 200, 2], ">f4").tobytes()).decode()
    scan = (
        '<scan num="1" msLevel="1" peaksCount="2" retentionTime="PT1S">'
        f'<precursorMz>5</precursorMz><peaks precision="32">{peaks}</peaks></scan>'
    )
    path.write_text(f"<mzXML><msRun>{scan * 2}</msRun></mzXML>")


def write_imzml(path):
    arrays = "".join(
        f'<binaryDataArray><cvParam accession="{kind}"/><cvParam accession="MS:1000523"/>'
        f'<cvParam accession="IMS:1000102" value="{offset}"/>'
        '<cvParam accession="IMS:1000103" value="2"/></binaryDataArray>'
        for kind, offset in (("MS:1000514", 16), ("MS:1000515", 32))
    )
    position = "".join(f'<cvParam accession="IMS:100005{axis}" value="1"/>' for axis in "01")
    path.write_text(f"<mzML><spectrum>{position}{arrays}</spectrum></mzML>")
    path.with_suffix(".ibd").write_bytes(np.arange(6.0).tobytes())


def write_andi(path):
    with netcdf_file(path, "w") as file:
        file.createDimension("n", 2)
        for name in ("scan_index", "scan_acquisition_time", "mass_values", "intensity_values"):
            file.createVariable(name, "f", ["n"])[:] = [0, 1]


def write_gzipped(path):
    io.write_mzml(SCANS, path)
    path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))


def write_numpy(save, **arrays):
    def write(path):
        with path.open("wb") as stream:
            save(stream, **arrays)

    return write


def write_workbook(path):
    pytest.importorskip("openpyxl")
    with path.open("wb") as stream:
        TRACES.to_frame().to_excel(stream)


DEPTH = "# note\n#\t\ttotal\tA+\tB+\t\n#\t\tN/A\t12.1\t13.1\t\n#N\tTime (s)\tI\tI\tI\t\n"
# name: the writer, the reader, and whether the format lets every cut be seen
FORMATS = {
    "mzml": (lambda path: io.write_mzml(SCANS, path), io.read_traces, True),
    "plain mzml": (lambda path: io.write_mzml(SCANS, path, compress=False), io.read_traces, True),
    "gzip": (write_gzipped, io.read_traces, True),
    "mzxml": (write_mzxml, io.read_traces, True),
    "imzml": (write_imzml, io.read_traces, True),
    "andi": (write_andi, io.read_traces, True),
    "npy": (write_numpy(np.save, arr=TRACES.intensity), io.read_traces, True),
    "npz": (write_numpy(np.savez, D=TRACES.intensity, mz=TRACES.mz), io.read_traces, True),
    "xlsx": (write_workbook, io.read_traces, True),
    "msp": (lambda path: io.write_msp(SPECTRA, path), io.read_spectra, False),
    "mgf": (lambda path: io.write_mgf(SPECTRA, path), io.read_spectra, False),
    "matrix": (lambda path: io.write_traces(TRACES, path), io.read_traces, False),
    "depth": (lambda path: path.write_text(DEPTH + "1\t0\t9\t1\t2\t\n" * 3), io.read_peaks, False),
    "peaks": (lambda path: io.write_table(SPECTRA[0].to_frame(), path), io.read_peaks, False),
    "bare peaks": (lambda path: path.write_text("1,5 2\n3,5 4\n5 6\n"), io.read_peaks, False),
}


def garbled(data, rng):
    for _ in range(rng.integers(1, 4)):
        place = rng.integers(len(data) + 1)
        piece = rng.bytes(1) if rng.random() < 0.4 else PIECES[rng.integers(len(PIECES))]
        data = data[:place] + piece + data[place + rng.choice([0, 1, len(piece), 9]) :]
    return data


def is_refused(read, path):
    try:
        read(path)
    except InputError as error:
        assert str(error).startswith(str(path))
        assert len(str(error).splitlines()) == 1
        return True
    return False


@pytest.mark.parametrize(("write", "read", "shows_cuts"), FORMATS.values(), ids=FORMATS)
@pytest.mark.filterwarnings("ignore")
def test_damage_is_an_input_error(tmp_path, write, read, shows_cuts):
    write(path := tmp_path / "file.dat")
    assert not is_refused(read, path)
    data, rng = path.read_bytes(), np.random.default_rng(0)
    for size in np.unique(rng.integers(0, len(data) - 1, ROUNDS // 2)):
        path.write_bytes(data[:size])
        assert is_refused(read, path) or not shows_cuts, size
    refused = 0
    for _ in range(ROUNDS):
        path.write_bytes(garbled(data, rng))
        refused += is_refused(read, path)
    assert refused


@pytest.mark.parametrize("piece", ['"', '",', " ", "1", "1,", "(", "a:\n", "<", "<!--", "#\n"])
@pytest.mark.filterwarnings("ignore")
def test_long_repeats_are_dealt_with(tmp_path, piece):
    """A pattern that backtracks would take hours on these."""
    (path := tmp_path / "file.dat").write_text("name: x" + piece * 30_000 + "x\n")
    assert is_refused(io.read_traces, path)
