import gzip
import math
import re

import numpy as np
import pytest

from mzkern import InputError, MzkernWarning, io
from mzkern.io.tables._table import read_table

MZ, INTENSITY = [150.8865, 151.026, 1020.5], [859049.07, 170.97, 12.0]
PEAKS = "150.8865\t859049.07\n151.0260\t170.97\n1020.5\t12\n"
MATRIX = "Time (min)\t150.8865\t151.0260\t1020.5\n0\t859049.07\t170.97\t12\n0.5\t0\t1e3\t2\n"
DEPTH = (
    "# Profile Smoothing is Disabled\n"
    "#\t\ttotal\tCs_2I+\tSn+ / ( Pb+ )\t^119Sn+\tO+\t\n"
    "#\t\tN/A\t150.8865\tN/A\t151.0260\t1020.5\t\n"
    "#Data Point #\tSputter Time (s)\tIntensity\tIntensity\tIntensity\tIntensity\tIntensity\t\n"
    "1\t0\t9\t859049.07\tinf\t170.97\t12\t\n"
    "2\t30\t9\t0\tnan\t1e3\t2\t\n"
)

SAVED_OTHERWISE = {
    "as it is": str.encode,
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "code page and title": lambda text: f"Échantillon 2, 50 µm\n\n{text}".encode("cp1252"),
    "title with a number": lambda text: f"Sample\t12\n{text}".encode(),
    "commas": lambda text: text.replace("\t", ",").encode(),
    "semicolons": lambda text: text.replace("\t", ";").replace(".", ",").encode(),
    "tabs and decimal commas": lambda text: text.replace(".", ",").encode(),
    "quoted decimal commas": lambda text: (
        re.sub(r"[^\t\n]+", r'"\g<0>"', text.replace(".", ",")).replace("\t", ",").encode()
    ),
    "grouped digits": lambda text: text.replace("859049", "859,049").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\t\t\n \n")).encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
saved_otherwise = pytest.mark.parametrize("save", SAVED_OTHERWISE.values(), ids=SAVED_OTHERWISE)


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "table.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@saved_otherwise
@pytest.mark.parametrize("header", ["", "m/z\tPeak Height\n"])
def test_a_peak_list_saved_otherwise(file, save, header):
    peaks = io.read_peaks(file(save(header + PEAKS)))
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == (MZ, INTENSITY)


@saved_otherwise
@pytest.mark.parametrize("text", [MATRIX, DEPTH], ids=["matrix", "depth profile"])
@pytest.mark.filterwarnings("error")
def test_a_matrix_saved_otherwise(file, save, text):
    traces = io.read_traces(file(save(text)))
    assert (traces.mz.tolist(), traces.seconds().tolist()) == (MZ, [0, 30])
    assert traces.intensity.tolist() == [INTENSITY, [0, 1000, 2]]


@pytest.mark.parametrize(
    "text",
    [
        "m/z I %  S/N\n150.5 7 3\n160.5 8 3\n",
        "Mass Peak Height\n150,5 7\n160,5 8\n",
        ",Index,m/z,Calibrated m/z,Peak Area,Peak Height\n0,1,150.5,1,2,7\n1,2,160.5,1,2,8\n",
        "0,150.5,7\n1,160.5,8\n",
        '"mz" "int"\n"1" 150.5 7\n"2" 160.5 8\n',
        "C2H4,150.5,7\nC3H6,160.5,8\n",
        "Intensity [a.u.];Mass (u)\n7;150,500\n8;160,500\n",
        "# Binning: 200 channels\nChannel\tm/z\tIntensity\n100\t150.5\t7\n300\t160.5\t8\n",
        "mz,sample A\n150.5,7\n# a remark\n160.5,8\n",
        "m/z,Intensity\nTh,counts\n150.5,7\n160.5,8\n",
        "\t(null)\tC+\nm/z\t150.5\t160.5\nIntensity\t7\t8\n",
        "Label\t(null)\tC+\t\nMass (u)\t150.5\t160.5\t\nWidth\t1\t1\t\nIntensity\t7\t8\t\n",
        "#\t(null)\t(null)\n#\t150.5\t160.5\nsample.itm\t7\t8\n",
        "(null)\t(null)\n150.5\t160.5\n7\t8\n",
        "NAME: x\nNum Peaks: 2\n150.5 7\n160.5 8\n",
    ],
)
def test_layouts_of_peak_lists(file, text):
    peaks = io.read_peaks(file(text))
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == ([150.5, 160.5], [7, 8])


@pytest.mark.parametrize("text", ["150.5\n160.05\n", "m/z\n150,5\n160,05\n", "150,5\n160,05"])
def test_a_list_of_masses_alone(file, text):
    peaks = io.read_peaks(file(text))
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == ([150.5, 160.05], [1, 1])


@pytest.mark.parametrize(
    ("text", "title"),
    [
        ("drift time (ms),150.5,160.5\n2,7,8\n", "drift time (ms)"),
        ("Drift Time [ms] 150.5 160.5\n2 7 8\n", "drift time (ms)"),
        (",time_s,mz_150.5,TIC,X160.5\n0,2,7,15,8\n", "time (s)"),
        (",150.5,160.5\n2,7,8\n", "scan"),
        ("#\ttotal\tA-\tB-\n#\tN/A\t150.5\t160.5\n#Depth (nm)\t\t\t\n2\t1\t7\t8\n", "depth (nm)"),
        ("#\tA-\tB-\n#\t150.5\t160.5\n# more\n#Time (s)\tI\tI\n2\t7\t8\n", "time (s)"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_layouts_of_matrices(file, text, title):
    traces = io.read_traces(file(text))
    assert (traces.axis_title, *traces.axis, *traces.mz) == (title, 2, 150.5, 160.5)
    assert traces.intensity.tolist() == [[7, 8]]


def test_the_axis_of_a_wide_matrix_takes_the_decimal_mark_of_the_whole(file):
    header = "\t".join(["time (s)", *map(str, range(100, 1300))])
    traces = io.read_traces(file(f"{header}\n1,250\t" + "7\t" * 1199 + "0,5\n"))
    assert (traces.axis.tolist(), traces.intensity.sum()) == ([1.25], 7 * 1199 + 0.5)


def test_a_depth_profile_keeps_labels_and_polarity(file):
    traces = io.read_traces(file(DEPTH))
    assert (traces.labels, traces.polarity) == (("Cs_2I+", "^119Sn+", "O+"), "positive")
    assert len(io.read_traces([file(DEPTH)] * 2).axis) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("m/z\tI\n41\t1,234\n42\t999\n", "line 2: the comma in '1,234' may mark"),
        ("150,8865\n151,1260\n152,1234\n", "line 1: .* or two numbers"),
        ("mz,I\n150,5,7,25\n160,5,8,5\n", "line 2: the row has 4 cells, but the header has 2"),
        ("mz,I\n150.5,7\n\n160.5,x\n", "line 4: column 'I': 'x' is not a finite number"),
        ("NaN,7\n160.5,8\n170.5,9\n", "line 1: column 1: 'NaN'"),
        ("150.5 7\n155.5 7\n160.", "line 3: the file is cut short"),
        ("-150.5 7\n", "line 1: the m/z -150.5 is negative"),
        ("m/z,I\n", "line 1: there are no peaks"),
        ("standard,ei rt,ci rt\n11,5.4,5.5\n", "there is no column 'm/z'"),
        ("Dear colleague\nhere it is\n", "line 2: 'here it is' is no row"),
        (" \n\n", "the file is empty"),
        ("time (s),100,200\n0,1,2\n1,3\n2,4,5\n", "line 3: the row has 2 cells"),
        ("m/z,0.5,1.5\n100,1,2\n", "line 1: the first column is titled as m/z"),
    ],
)
def test_faults_and_ambiguities_are_named(file, text, message):
    with pytest.raises(InputError, match=rf"table\.dat: {message}"):
        io.read_peaks(file(text))


def test_what_is_left_out_or_filled_in_is_told(file):
    with pytest.warns(MzkernWarning, match="2 empty cells are read as 0, the first on line 2"):
        traces = io.read_traces(path := file("time (s),100,200\n0,,2\n1,3,NA\n"))
    assert traces.intensity.tolist() == [[0, 2], [3, 0]]
    assert np.isnan(io.read_traces(path, missing=math.nan).intensity).sum() == 2
    with pytest.warns(MzkernWarning, match="left out, the first being '1O0'"):
        io.read_traces(file("time (s),1O0,200,300\n0,1,2,3\n"))
    with pytest.warns(MzkernWarning, match="read as Windows-1252"):
        io.read_peaks(file(f"Проба\n{PEAKS}".encode("cp1251")))


def test_selection_applies_to_tables(file):
    traces = io.read_traces(file(MATRIX), time_range=(10, None), mz_range=(151, 2000), threshold=5)
    assert traces.intensity.tolist() == [[1000]]
    assert io.read_peaks(file(PEAKS), max_ions=2).mz.tolist() == MZ[:2]
    with pytest.raises(InputError, match="this is a peak list"):
        io.read_traces(file(PEAKS))


def test_the_general_table(file):
    text = 'Export 7\nNAME;RT (min);Area\n"a; ""b""\nc";1,5;\nd;2,25;1.234,5\n'
    table = read_table(file(text), expect=["rt"])
    assert table.texts(table.require("name")) == ['a; "b"\nc', "d"]
    assert table.numbers(table.require("time", "rt")).tolist() == [1.5, 2.25]
    assert table.numbers(2, missing=0.0).tolist() == [0, 1234.5]
    assert (table.lines.tolist(), table.preamble) == ([3, 5], (["Export 7"],))


def test_a_workbook_with_a_cover_sheet_and_a_margin(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in ([], ["time (s)", *MZ], [0, *INTENSITY], [1, "1.5", 2, 3]):
        sheet.append([None, *row])
    book.save(path := tmp_path / "book.bin")
    traces = io.read_traces(path)
    assert (traces.mz.tolist(), traces.intensity.tolist()) == (MZ, [INTENSITY, [1.5, 2, 3]])


def test_further_sheets_with_data_are_named(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, height in (("sample", 5), ("notes", None), ("blank", 7)):
        sheet = book.create_sheet(title)
        for mz in MZ:
            sheet.append([mz, height] if height else ["text"])
    book.save(path := tmp_path / "book.xlsx")
    with pytest.warns(MzkernWarning, match="only the sheet 'sample' is read, and not 'blank'$"):
        assert io.read_peaks(path).intensity.tolist() == [5, 5, 5]


def test_numpy_files(tmp_path):
    stack = np.arange(12, dtype=np.uint16).reshape(2, 3, 2)
    np.savez(path := tmp_path / "a.npz", counts=stack, mz=[10, 20])
    image = io.read_traces(path)
    assert (image.intensity.dtype, image.pixels[5].tolist()) == (np.uint16, [2, 1, 0])
    np.savez(path, D=stack[0], mz=[10, 20], time=[1, 2, 3])
    assert io.read_traces(path).seconds().tolist() == [1, 2, 3]
    np.save(path := tmp_path / "a.npy", np.transpose([MZ, INTENSITY]))
    assert io.read_peaks(path).mz.tolist() == MZ
    assert io.read_traces(path).intensity.shape == (3, 2)
    np.save(path, np.array([{}]))
    with pytest.raises(InputError, match="not numbers"):
        io.read_traces(path)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("sims/orbisims_peaks.txt", (972,)),
        ("sims/spectrum_alloy.txt", (4950,)),
        ("formula/Auto_SRFA_QC.csv", (9050,)),
        ("formula/ESFA_15T_3sFID_calibrated.txt", (7082,)),
        ("formula/ESI_NEG_ESFA.ascii", (21507,)),
        ("formula/ESI_NEG_SRFA_UnCal_Unassign.csv", (1936,)),
        ("formula/SRFA.ref", (60,)),
        ("gc/EI_spectra.csv", (41181,)),
        ("gc/CI_spectra.csv", (45977,)),
        ("sims/depth_device_negative.txt", (342, 112)),
        ("sims/depth_film_positive.txt", (165, 100)),
        ("ambient/dbdi_bread.csv", (88, 500)),
        ("ambient/ptr_breath.csv", (50, 261)),
        ("sims/poplar_image.npz", (65536, 200)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*empty cells")
def test_public_tables_read_whole(data_dir, name, shape):
    read = io.read_peaks if len(shape) == 1 else io.read_traces
    intensity = read(data_dir / name).intensity
    assert intensity.shape == shape
    assert np.isfinite(intensity).all()


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n101.5,20\n202.25,30\n",
        ",0,1\n0,101.5,20\n1,202.25,30\n",
        "# m/z Res. S/N I I % FWHM\n1 101.5 5000 9 20 66.7 0.01\n2 202.25 5000 9 30 100 0.01\n",
        "# m/z I I %\n1 101.5 20 66.7\n2 202.25 30 100\n",
    ],
    ids=["pandas", "pandas with its index", "bruker", "short bruker"],
)
def test_numbers_of_rows_and_columns_are_not_taken_for_peaks(file, text):
    peaks = io.read_peaks(file(text))
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == ([101.5, 202.25], [20, 30])


def test_a_nominal_spectrum_may_start_like_a_pandas_header(file):
    assert io.read_peaks(file("0,1\n1,5\n3,7\n")).intensity.tolist() == [1, 5, 7]
