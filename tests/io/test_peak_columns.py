"""The columns of vendors' and programs' exports. The titles imitate theirs."""

import numpy as np
import pytest

from mzkern import InputError, MzkernWarning, io

MZ, INTENSITY = [195.0883, 609.2821], [5200, 1300]


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text)
        return path

    return write


def table(header, row):
    """Fill in {m} and {i} for both peaks. {c} is a calculated m/z, and {n} a running number."""
    peaks = enumerate(zip(MZ, INTENSITY, strict=True), start=40)
    return (
        header
        + "\n"
        + "".join(row.format(m=m, i=i, c=m - 0.001, n=n) + "\n" for n, (m, i) in peaks)
    )


@pytest.mark.parametrize(
    ("header", "row", "taken"),
    [
        ('#"+ESI Scan a.d"\n#Point,X(Thomsons),Y(Counts)', "{n},{m},{i}", "X(Thomsons) Y(Counts)"),
        ("exp_mass,abundance,RT", "{m},{i},1.2", "exp_mass abundance"),
        ("m/z (calc),m/z (ppm),m/z,Height", "{c},2.5,{m},{i}", "m/z Height"),
        ("Expected m/z,Found At Mass,Area", "{c},{m},{i}", "Found At Mass Area"),
        ("Mass\tRA\tCalc. Mass\tmDa\tPPM", "{m}\t{i}\t{c}\t1\t2", "Mass RA"),
        ("m/z,Relative Intensity,Absolute Intensity", "{m},4.5,{i}", "m/z Absolute Intensity"),
        ("m/z,Calculated Intensity,Net Area", "{m},4.5,{i}", "m/z Net Area"),
        ("No.,Precursor m/z,Intensity", "{n},{m},{i}", "Precursor m/z Intensity"),
        ("m/z,Calibrated m/z,I,I %", "{m},{m},{i},5", "m/z I"),
        ("m/z,I,C,H", "{m},{i},8,10", "m/z I"),
        ("# Binning: 2", "{n} {m} {i}", "column 2 column 3"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_clear_columns_are_taken_and_recorded(file, header, row, taken):
    peaks = io.read_peaks(file(table(header, row)))
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == (MZ, INTENSITY)
    assert " ".join(peaks.columns.values()) == taken


@pytest.mark.parametrize(
    ("header", "row", "told"),
    [
        (
            "Meas. m/z\t#\tm/z\tI",
            "{m}\t1\t{c}\t{i}",
            "'Meas. m/z' is taken for the m/z, and not 'm/z'",
        ),
        ("Mass,m/z,Abund", "{c},{m},{i}", "'m/z' is taken for the m/z, and not 'Mass'"),
        ("m/z,Peak Height,C,H,O,I", "{m},{i},7,6,5,1", "'Peak Height' is taken .* not 'I'"),
        ("m/z,Area,Height", "{m},7,{i}", "'Height' is taken for the intensity, and not 'Area'"),
        ("m/z,charge,leaf", "{m},1,{i}", "'leaf' is taken for the intensity"),
        ("# no titles", "{m},{i},7", "columns 1 and 2 are taken"),
    ],
)
def test_a_choice_between_columns_is_told(file, header, row, told):
    with pytest.warns(MzkernWarning, match=told):
        peaks = io.read_peaks(file(table(header, row)))
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == (MZ, INTENSITY)


@pytest.mark.parametrize(("header", "row"), [("m/z,C,H,I", "{m},7,6,2"), ("m/z,z", "{m},2")])
def test_counts_of_atoms_and_charges_are_no_intensities(file, header, row):
    with pytest.warns(MzkernWarning, match="each peak gets 1"):
        assert io.read_peaks(file(table(header, row))).intensity.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("header", "mz", "intensity"),
    [
        ("m/z,Height,Lage,Wert", "lage", "WERT"),
        ("a,b,c,d", "c", "d"),
        ("a,b,c,d", "3", 4),
        ("# no titles", 3, "4"),
        ("m/z,I,Calc. m/z,I %", "Calc. m/z", "I %"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_columns_can_be_named(file, header, mz, intensity):
    path = file(table(header, "{c},9,{m},{i}"))
    peaks = io.read_peaks(path, mz_column=mz, intensity_column=intensity)
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == (MZ, INTENSITY)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"mz_column": "mass"}, "no column 'mass'; the columns are 'm/z', 'I'"),
        ({"intensity_column": 0}, "numbered 1 to 2"),
        ({"mz_column": 2, "intensity_column": "I"}, "both m/z and intensity"),
    ],
)
def test_wrong_names_of_columns(file, names, message):
    with pytest.raises(InputError, match=message):
        io.read_peaks(file(table("m/z,I", "{m},{i}")), **names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("#scan\n#Point,X(Thomsons),Y(Counts)", "{n},{m},{i}") * 2, "line 6: .* 2 separate"),
        (table("#Point,X(Minutes),Y(Counts)", "{n},{m},{i}"), "no column 'm/z'"),
        (table("Time (min),Intensity", "{m},{i}"), "no column 'm/z'"),
        (table("Calc. m/z,Formula,Intensity", "{c},CH4,{i}"), "no column 'm/z'"),
        ("# Image\n" + "".join(f"{x} {y} 3\n" for y in range(3) for x in range(4)), "on a grid"),
        (table("m/z,I,note", "{m},{i},a") + ",7,b\n", "line 4: column 'm/z': the value is missing"),
    ],
)
def test_what_is_no_single_peak_list_is_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        io.read_peaks(file(text))


@pytest.mark.parametrize(
    ("header", "row", "last"),
    [
        ("label,m/z,Intensity", "a,{m},{i}", "Total,804.3704,6500"),
        ("Intensity,m/z,label", "{i},{m},a", "6500,,Total"),
        ("m/z,Intensity", "{m},{i}", "804.3704,6500"),
        ("m/z;Intensity", "{m};{i}", "Summe;6500\nMean;3250"),
        ("# no titles", "{m}\t{i}", "TOTAL:\t6500"),
    ],
)
def test_totals_are_no_peaks(file, header, row, last):
    with pytest.warns(MzkernWarning, match="line 4: .* sums up other rows"):
        assert io.read_peaks(file(table(header, row) + last)).mz.tolist() == MZ


def test_rows_of_further_formulas_are_no_peaks(file):
    header = "SPECTRUM - MS\nScan #: 1-20\nm/z\tIntensity\tRelative\tTheo. Mass\tComposition"
    peaks = io.read_peaks(file(table(header, "{m}\t{i}\t8.1\t{c}\tC5 H12\n\t\t\t{c}\tC7 H15")))
    assert (peaks.mz.tolist(), peaks.intensity.tolist()) == (MZ, INTENSITY)


FEATURE_TABLES = {
    "mzmine 2": (
        "row ID,row m/z,row retention time,a Peak height,a Peak area,b Peak height,b Peak area,",
        "{n},{m},2.1,1,0,2,{i},",
    ),
    "mzmine 3": (
        "id,area,mz,rt,datafile:a.mzML:mz,datafile:a.mzML:area,datafile:b.mzML:area",
        "{n},9,{m},2.1,{c},0,{i}",
    ),
    "Compound Discoverer": (
        "Name,Calc. MW,m/z,RT [min],Area (Max.),Area: a.raw (F1),Area: b.raw (F2),Group Area: x",
        "x,{c},{m},2.1,9,0,{i},9",
    ),
    "OpenMS": (
        "rt_cf,mz_cf,intensity_cf,mz_0,intensity_0,mz_1,intensity_1",
        "2,{m},9,{c},0,{c},{i}",
    ),
    "XCMS": (
        '"","mz","mzmin","mzmax","rt","rtmin","rtmax","npeaks","KO","WT","ko15","wt15","pcgroup"',
        '"{n}",{m},{c},{c},20,19,21,2,1,1,0.0,{i},7',
    ),
    "MS-DIAL": (
        "\t\t\t\tClass\tx\tx\tNA\tNA\n\t\t\t\tBatch ID\t1\t1\tAverage\tStdev\n"
        "Alignment ID\tAverage Rt(min)\tAverage Mz\tFill %\tMS/MS spectrum\ta\tb\tx\tx",
        "{n}\t2.1\t{m}\t0.5\t41:9 43:7\t0\t{i}\t9\t9",
    ),
    "Progenesis": (
        ",,,,,Normalised abundance,,Raw abundance,\n"
        "Compound,Neutral mass (Da),m/z,Charge,Maximum Abundance,a1,b1,a1,b1",
        "2.1_{m}m/z,,{m},1,9,0,{i},1,2",
    ),
    "El-MAVEN": ("label,groupId,medMz,medRt,maxQuality,parent,a,b", ",{n},{m},2.1,0.8,{c},0,{i}"),
    "plain": ("mz,rt,blank,leaf", "{m},2.1,0,{i}"),
    "numbered samples": ("mz,rt,1,2", "{m},2.1,0,{i}"),
}


@pytest.mark.parametrize(("header", "row"), FEATURE_TABLES.values(), ids=FEATURE_TABLES)
@pytest.mark.filterwarnings("ignore:.*taken for 2 samples")
def test_feature_tables(file, header, row):
    traces = io.read_traces(path := file(table(header, row)))
    assert (traces.mz.tolist(), traces.intensity.tolist()) == (MZ, [[0, 0], INTENSITY])
    with pytest.warns(MzkernWarning, match="the mean of 2 samples"):
        assert io.read_peaks(path).intensity.tolist() == list(np.divide(INTENSITY, 2))
    one = io.read_peaks(path, intensity_column=traces.metadata["samples"][1])
    assert one.intensity.tolist() == INTENSITY
