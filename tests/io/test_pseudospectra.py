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
    "RAMClustR": "Name: 10\nComment: Rt=435 s Study=a\nNum Peaks: 1\n91.0542 9\n\n"
    "Name: 2\nComment: Rt=5.5  Study=a\nNum Peaks: 2\n147.0656 40\n73.0468 100\n",
    "CAMERA": "mz,mzmin,mzmax,rt,rtmin,rtmax,npeaks,ko,a.1,a.2,isotopes,adduct,pcgroup\n"
    "91.0542,91,92,7.25,7,8,1,1,18,NA,,,10\n147.0656,147,148,5.5,5,6,2,2,30,50,,,2\n"
    "73.0468,73,74,5.5,5,6,2,2,90,110,[1][M]+,,2\n",
    "MZmine": "row ID,row m/z,row retention time,correlation group ID,a.mzML Peak area,\n"
    "1,91.0542,7.25,10,9,\n2,147.0656,5.5,2,40,\n3,73.0468,5.5,2,100,\n",
    "AMDIS": "NAME: |SC2|CN1|MP1-MODN:73(%57.6)|AM999|RT5.5000|MN0.17\nRE\n3 55 61\n"
    "NUM PEAKS: 3\n(73.0468,100 )(147.0656,40 )\n(71,35 B0.0)\n\n"
    "NAME: |SC2|CN1|MP2-MODN:147|AM999|RT5.5010\nNUM PEAKS: 1\n(147.0656,999 )\n\n"
    "NAME: |SC10|CN2|MP1-MODN:91|AM9|RT7.2500\nNUM PEAKS: 1\n(91.0542,999 )\n",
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


def test_a_time_may_stand_in_the_name(file):
    text = "Name: Rt: 12.502 (Align ID: 3) @ unknown\nNum Peaks: 1\n91.0542 9\n"
    assert read_pseudospectra(file(text)).rt_min.tolist() == [12.502]


def test_features_with_no_groups_are_grouped_by_time(file):
    rows = "1,91.05,7.25,9,1\n2,147.06,5.51,40,1\n3,73.04,5.5,100,1\n"
    with pytest.warns(MzkernWarning, match="not grouped"):
        spectra = read_pseudospectra(
            file(f"row ID,row m/z,row retention time,a Peak area,b Peak area\n{rows}"),
            intensity_column="a",
        )
    assert (spectra.group.tolist(), spectra.intensity.tolist()) == ([1, 1, 2], [100, 40, 9])


@pytest.mark.parametrize("name", ["ions.csv", "compounds.csv"])
def test_the_tables_of_deconvolve_are_joined(tmp_path, name):
    (tmp_path / "compounds.csv").write_text("compound,apex_s,height\n2,330,1\n10,435,1\n")
    ions = "2,73.0468,100,\n2,147.0656,40,\n3,50.1,1,\n10,91.0542,9,\n"
    (tmp_path / "ions.csv").write_text(f"compound,mz,intensity,annotation\n{ions}")
    assert read_pseudospectra(tmp_path / name).to_frame().to_numpy().tolist() == EXPECTED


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
        (SAME_SPECTRA["AMDIS"][:100], "line 1: .* cut short"),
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
