import pytest

from mzkern import InputError, MzkernWarning, io


def read(tmp_path, text, name="library.txt", **options):
    (path := tmp_path / name).write_text(text)
    return io.read_spectra(path, **options)


@pytest.mark.parametrize(
    "peaks",
    [
        '43.5\t999\t"C3H7+ 1.2 ppm"\n41 10\n',
        "43.5 999; 41 10;\n",
        "43.5:999 41:10\n",
        "(43.5 999) ( 41 10)\n",
        "43.5,999\n41,10\n",
        "43,5 999\n41 10\n",
        "43.5 999 C3H7+\n41 10 1\n",
    ],
)
def test_spellings_of_msp_peaks(tmp_path, peaks):
    (spectrum,) = read(tmp_path, f"name:x\nNUM PEAKS:2\n{peaks}")
    assert (spectrum.mz.tolist(), spectrum.intensity.tolist()) == ([43.5, 41], [999, 10])


def test_msp_fields(tmp_path):
    first, second, third = read(
        tmp_path,
        "Name: 2-butanol: TMS\nSynon: a\nSynon: b\nPrecursorMZ: 147,1\nIon_mode: N\nCharge: 1\n"
        'RetentionTime: 2.5\nNum Peaks: 1\n41 9 "x"\n'
        "NAME:empty\nRETENTIONTIME:-1\nNum Peaks: 0\n\n"
        "NAME:no count\nRT: 30 sec\n41 9\n",
    )
    assert (first.name, first.precursor_mz, first.charge) == ("2-butanol: TMS", 147.1, -1)
    assert (first.time, first.labels, first.metadata) == (150, ("x",), {"SYNON": "a; b"})
    assert (second.time, len(second), third.time, len(third)) == (None, 0, 30, 1)


def test_times_with_no_unit(tmp_path):
    text = "NAME: a\nRETENTIONTIME: 20\nNum Peaks: 0\n"
    assert read(tmp_path, text)[0].time == 1200
    assert read(tmp_path, text, time_unit="s")[0].time == 20
    assert read(tmp_path, text + text.replace("20", "900"))[0].time == 20


def test_mgf_fields(tmp_path):
    (spectrum,) = read(
        tmp_path,
        "CHARGE=2-\n# note\nbegin ions\nTitle=a=b\nPEPMASS=300.5 1e4\nRTINSECONDS=12-14\nSCANS=3\n"
        "100.5 7 1+\n200\nend ions\n",
    )
    assert (spectrum.name, spectrum.precursor_mz, spectrum.charge) == ("a=b", 300.5, -2)
    assert (spectrum.time, *spectrum.intensity, spectrum.metadata) == (12, 7, 1, {"SCANS": "3"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NAME: a\nNum Peaks: 2\n41 9\n", "starts on line 1 announces 2 peaks, but has 1"),
        ("NAME: a\nNum Peaks: 1\n41 9\n\nNAME: b\n", "starts on line 5 has no peaks"),
        ("NAME: a\nNum Peaks: 1\n41", "line 3: the peak at '41' has no intensity"),
        ("BEGIN IONS\n41 9\nEND IONS\nBEGIN IONS\n41 9", "cut short, after 1 spectra"),
        ("BEGIN IONS\n41 x\nEND IONS\n", "line 2: '41 x' is not an m/z and an intensity"),
        ("41 9\n", "neither MSP"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_public_library_reads_whole(data_dir):
    path = data_dir / "gc/ramclustr_test1_xcms.msp"
    lines = path.read_text().splitlines()
    spectra = io.read_spectra(path)
    assert len(spectra) == sum(line.startswith("NAME:") for line in lines)
    assert sum(map(len, spectra)) == sum(line[:1].isdigit() for line in lines)
    assert (spectra[0].name, spectra[0].time, spectra[0].polarity) == ("C001", 38.74, "negative")


GOOD = "Name: good\nNum Peaks: 1\n41 9\n\n"


@pytest.mark.parametrize(
    ("odd", "name", "metadata"),
    [
        ("NAME: a\nNUM PEAKS: 2\nSMILES: O\n17 2\n18 9\n\n", "a", {"SMILES": "O"}),
        ("NAME: a\nNum Peaks: 2\n17 2\n18 9\nSMILES: O\n\n", "a", {"SMILES": "O"}),
        ("Name: 2-(long,\n13,16-dioxo)\nNum Peaks: 2\n17 2\n18 9\n", "2-(long,13,16-dioxo)", {}),
        (
            "Name: a\nNote: at\n70 20\nCAS: 1\nNum Peaks: 2\n17 2 18 9\n",
            "a",
            {"NOTE": "at 70 20", "CAS": "1"},
        ),
    ],
    ids=["field after the count", "field after the peaks", "wrapped name", "wrapped numbers"],
)
@pytest.mark.filterwarnings("error")
def test_unusual_records_are_read(tmp_path, odd, name, metadata):
    before, spectrum, after = read(tmp_path, GOOD + odd + GOOD)
    assert (spectrum.name, spectrum.metadata, spectrum.mz.tolist()) == (name, metadata, [17, 18])
    assert (before.metadata, after.metadata, after.name) == ({}, {}, "good")
    assert read(tmp_path, odd.rstrip())[0].metadata == metadata


@pytest.mark.parametrize(
    ("odd", "told", "sizes"),
    [
        ("Name: a\nNum Peaks: 2\n17 x\n18 9\n\n", "left out: line 7: '17 x'", [1, 1]),
        ("Name: a\nFormula: CH4\n\n", "left out: .* line 5 has no peaks", [1, 1]),
        ("Name: a\nNum Peaks: 3\n17 2\n18 9\n\n", "announces 3 peaks, but has 2", [1, 2, 1]),
        ("Name: a\nNum Peaks: n/a\n17 2\n18 9\n\n", "'n/a' is no whole number", [1, 2, 1]),
    ],
)
def test_one_odd_record_does_not_cost_the_library(tmp_path, odd, told, sizes):
    with pytest.warns(MzkernWarning, match=f"1 of 3 spectra .*{told}"):
        assert list(map(len, read(tmp_path, GOOD + odd + GOOD))) == sizes


def test_nor_does_one_in_mgf(tmp_path):
    good = "BEGIN IONS\n41 9\nEND IONS\n"
    with pytest.warns(MzkernWarning, match="1 of 3 spectra are left out: line 5"):
        assert len(read(tmp_path, good + good.replace("9", "x") + good)) == 2
