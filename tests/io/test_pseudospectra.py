import numpy as np
import pytest

from mzkern import InputError, MzkernWarning
from mzkern.io import read_pseudospectra, read_standards

EXPECTED = [[73.0468, 5.5, 100, 2], [147.0656, 5.5, 40, 2], [91.0542, 7.25, 9, 10]]
GC_ALIGNMENT = """\
\t\t\t\t\tClass\tA
\t\t\t\t\tFile type\tSample
\t\t\t\t\tInjection order\t1
\t\t\t\t\tBatch ID\t1
Alignment ID\tAverage Rt(min)\tAverage RI\tQuant mass\tMetabolite name\tEI spectrum\tsample 1
2\t5.5\t-1\t73.0468\tUnknown\t73.0468:100 147.0656:40\t1200
3\t6.5\t-1\t73.0468\tUnknown\tnull\t0
10\t7.25\t-1\t91.0542\t1,2-xylene\t91.0542:9\t80
"""
SAME_SPECTRA = {
    "plain": "mz,rt,into,pcgroup\n91.0542,7.25,9,10\n147.0656,5.5,40,2\n73.0468,5.5,100,2\n",
    "from R": '"","pcgroup","mzmin","mz","rt","maxo","into","adduct"\n'
    '"1","2",73,73.0468,5.5,1,100,""\n"2","2",147,147.0656,5.5,1,40,"[M+H]+"\n'
    '"3","10",91,91.0542,7.25,1,9,""\n',
    "seconds": "m/z;RT (s);Area;Group\n73,0468;330;100;2\n147,0656;330;40;2\n91,0542;435;9;10\n",
    "msp": "NAME: 10\nRETENTIONTIME: 7.25\nNum Peaks: 1\n91.0542 9\n\n"
    "NAME: 2\nRETENTIONTIME: 5.5\nNum Peaks: 2\n147.0656 40\n73.0468 100\n",
    "mgf": "BEGIN IONS\nTITLE=2\nRTINSECONDS=330\n73.0468 100\n147.0656 40\nEND IONS\n"
    "BEGIN IONS\nTITLE=10\nRTINSECONDS=435\n91.0542 9\nEND IONS\n",
    "MS-DIAL": GC_ALIGNMENT,
}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "input.txt").write_text(text)
        return tmp_path / "input.txt"

    return write


@pytest.mark.parametrize("form", SAME_SPECTRA)
def test_every_form_gives_the_same_spectra(file, form):
    spectra = read_pseudospectra(file(SAME_SPECTRA[form]))
    assert spectra.to_frame().to_numpy().tolist() == EXPECTED
    assert (spectra.ids.tolist(), spectra.offsets.tolist()) == ([2, 10], [0, 2, 3])


def test_an_ms_dial_feature_is_one_peak(file):
    text = (
        "Alignment ID\tAverage Rt(min)\tAverage Mz\tMS1 isotopic spectrum\tMS/MS spectrum\ts1\n"
        "0\t5.5\t262.16531\t262.16528:6171 263.16863:900\t73.047:41\t7000\n"
    )
    assert read_pseudospectra(file(text)).to_frame().iloc[0].tolist() == [262.16531, 5.5, 6171, 0]


def test_bare_times_are_seconds_if_they_are_long_or_said_to_be(file):
    path = file("mz,rt,into,pcgroup\n73.0468,330,NA,a\n91.0542,120,,b\n")
    with pytest.warns(MzkernWarning, match="read as seconds"):
        spectra = read_pseudospectra(path)
    assert (spectra.rt_min.tolist(), spectra.ids.tolist()) == ([5.5, 2], ["a", "b"])
    assert np.isnan(spectra.intensity).all()
    assert read_pseudospectra(path, time_unit="min").rt_min.tolist() == [330, 120]


def test_spectra_of_one_name_stay_apart(file):
    record = "NAME: Unknown\nRT: 5\nNum Peaks: 1\n91.0542 9\n\n"
    assert read_pseudospectra(file(2 * record)).ids.tolist() == ["Unknown #1", "Unknown #2"]


def test_a_ramclustr_export_is_read(data_dir):
    path = data_dir / "gc/ramclustr_test1_xcms.msp"
    spectra = read_pseudospectra(path, time_unit="s")
    assert len(spectra) == path.read_text().count("NAME:")
    assert (spectra.offsets[1], spectra.rt_min[0]) == (57, pytest.approx(38.74 / 60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mz,rt,into\n73.0468,5.5,100\n", "the column 'pcgroup' is missing"),
        ("rt,into,pcgroup\n5.5,100,1\n", "the column 'mz' is missing"),
        ("mz,rt,into,pcgroup\n", "no rows"),
        ("mz,rt,into,pcgroup\n73.1,5.5,1,1\n74.1,late,1,1\n", "line 3: column 'rt'"),
        ("mz,rt,into,pcgroup\n73.1,5.5,1,1\n-74.1,5,1,1\n", "line 3: .* not a positive m/z"),
        ("mz,rt,into,pcgroup\n73.1,5.5,-1,1\n", "line 2: .* is negative"),
        ("mz,rt,into,pcgroup\n73.1,5.5,1,1\n74.1,5,1,NA\n", "line 3: .* names no spectrum"),
        ("NAME: a\nNum Peaks: 1\n91.0542 9\n", "spectrum 1 .* no retention time"),
        (GC_ALIGNMENT.replace(":40", ""), "line 6: .* m/z:intensity"),
        ("<mzML></mzML>", "holds no deconvoluted spectra"),
    ],
)
def test_bad_spectra_are_refused_with_the_place(file, text, message):
    with pytest.raises(InputError, match=f"input.txt: .*{message}"):
        read_pseudospectra(file(text))


def test_standards_may_come_in_any_order_and_with_gaps(file):
    path = file("standard,EI RT (s),ci_rt\n13,480,8.1\n12,420,\n11,360,6.1\n")
    assert read_standards(path).tolist() == [[6, 6.1], [8, 8.1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("standard,ei rt,ci rt\n11,6,6.1\n12,7,8.1\n13,8,7.1\n", "line 4: .*out of order.* line 3"),
        ("standard,ei rt,ci rt\n11,6,6.1\n12,6,7.1\n", "out of order"),
        ("standard,ei rt\n11,6\n", "no column 'ci rt'"),
        ("standard,ei rt,ci rt\n11,6,NA\n", "no standard has a time in both runs"),
    ],
)
def test_bad_standards_are_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_standards(file(text))
