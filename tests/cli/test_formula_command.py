import io
import subprocess
import sys

import pandas as pd
import pytest

COLUMNS = ["mz", "intensity", "rank", "formula", "charge", "calculated_mz", "error_ppm", "dbe"]


@pytest.fixture
def formula(cli):
    def run(*arguments):
        done = cli("formula", *arguments)
        assert done.status == 0, done.err
        return pd.read_csv(io.StringIO(done.out))

    return run


@pytest.fixture
def peak_list(tmp_path):
    path = tmp_path / "peaks.txt"
    path.write_text("255.2330 1000\n256.2363 170\n283.2642 800\n300.5 5\n")
    return path


@pytest.mark.parametrize(
    ("elements", "peaks", "named"),
    [
        ("C1-100 H1-200 O3-3 S1-1", 27, (325.1841, "C18H29O3S")),
        ("C1-100 H1-200 O2-2", 54, (255.2330, "C16H31O2")),
    ],
)
def test_orbisims_peaks(formula, data_dir, elements, peaks, named):
    arguments = (data_dir / "sims/orbisims_peaks.txt", "--elements", elements, "--charge", -1)
    limited, everything = formula(*arguments, "--ppm", 2, "--dbe", "0:"), formula(*arguments)
    assert list(limited.columns[:8]) == COLUMNS
    assert limited["mz"].nunique() == everything[everything["dbe"] >= 0]["mz"].nunique() == peaks
    assert (everything["dbe"] < 0).any()
    assert named in zip(limited["mz"], limited["formula"], strict=True)


@pytest.mark.parametrize(
    ("arguments", "formulas"),
    [
        ("203.05261|--elements|C H O Na1|--charge|+1|--best|1", ["C6H12NaO6"]),
        ("93.05730|--elements|C H N2-2|--charge|2", ["C12H14N2"]),
        ("180.06339|--elements|C6-6 H O", ["C6H12O6"]),
        ("181.07066|--elements|C6-6 H O|--adduct|[M+H]+", ["C6H13O6"]),
        ("28.01|--elements|C H N O|--da|0.016", ["CH2N", "CO", "N2"]),
        ("28.01|--elements|C H N O|--da|0.02|--electrons|odd", ["CH2N"]),
        ("28.01|--elements|C H N O|--da|0.03|--ratio|H/C=1.5:2|--ratio|N/C=:0", ["C2H4"]),
        ("28.01|--elements|C H N O|--da|0.03|--rules|golden|--dbe|:1", ["C2H4"]),
        ("28.01|--elements|C H N O|--da|0.03|--closest|1", ["N2"]),
        ("63.9619|--elements|S O|--valences|S=6|--dbe|3:3", ["O2S"]),
        ("201.5031|--elements|C10 H14 Cl1 N2|--da|0.006", []),
    ],
)
def test_options_of_the_kernel(formula, arguments, formulas):
    assert sorted(formula(*arguments.split("|"))["formula"]) == formulas


def test_isotopologues_are_marked_and_on_request_assigned(formula, peak_list):
    arguments = (peak_list, "--elements", "C H N0-3 O0-3", "--charge", -1, "--ppm", 40, "--best", 1)
    marked = formula(*arguments).set_index("mz").loc[256.2363]
    assert (marked["isotopologue"], marked["isotopologue_of"]) == ("C15[13C]H31O2", 255.233)
    assert formula(*arguments, "--isotopologues")["formula"][1] == "C15[13C]H31O2"


def test_count_has_a_row_for_every_peak(formula, peak_list):
    table = formula(peak_list, "--elements", "C H O2-2", "--charge", -1, "--dbe", "0:", "--count")
    assert list(table["count"]) == [1, 0, 1, 0]


@pytest.mark.parametrize("reference", [[], ["formula/SRFA.ref"]])
def test_recalibration(formula, data_dir, reference):
    table = formula(
        data_dir / "formula/ESI_NEG_SRFA_UnCal_Unassign.csv",
        *("--elements", "C1-90 H O0-30", "--charge", -1, "--best", 1, "--recalibrate"),
        *(data_dir / name for name in reference),
    ).set_index("formula")
    assert 3 < (table["mz"] / table["calculated_mz"] - 1).median() * 1e6 < 7
    assert abs(table.loc["C18H23O10", "error_ppm"]) < 1
    assert table["error_ppm"].abs().median() < 0.6


def test_one_bad_file_does_not_stop_the_others(cli, peak_list, tmp_path):
    (tmp_path / "labelled.csv").write_text("mz,intensity,label\n255.2330,1,palmitate\n")
    files = (tmp_path / "missing.txt", peak_list, tmp_path / "labelled.csv")
    target = tmp_path / "out.csv"
    done = cli("formula", *files, "--elements", "C1-30 H1-40 O2-2", "--charge", -1, "-o", target)
    assert (done.status, "missing.txt" in done.err) == (2, True)
    assert list(pd.read_csv(target)["file"]) == [str(files[1])] * 2 + [str(files[2])]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("100|--elements|C Xx0-3", "'Xx0-3'"),
        ("100|--elements|C9-1", "'C9-1'"),
        ("100|--elements|C|--dbe|9:1", "'9:1'"),
        ("100|--elements|C|--ratio|HC", "'HC'"),
        ("100|--elements|C|--valences|S6", "'S6'"),
        ("100|10o.5|--elements|C", "'10o.5' is no number"),
        ("100|--elements|C|--count|--best|1", "--best"),
        ("100|--elements|C|--recalibrate|nowhere.ref", "nowhere.ref"),
        ("900|--elements|C H N O S P|--max-candidates|10", "--closest"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(cli, tmp_path, arguments, cause):
    done = cli("formula", *arguments.split("|"), "-o", tmp_path / "out.csv")
    assert (done.status, done.err.count("\n"), cause in done.err) == (2, 1, True), done.err
    assert not list(tmp_path.iterdir())


def test_the_input_is_not_overwritten(cli, peak_list):
    before = peak_list.read_text()
    assert cli("formula", peak_list, "--elements", "C", "-o", peak_list).status == 2
    assert peak_list.read_text() == before


def test_nothing_heavy_is_imported(peak_list):
    code = (
        "import atexit, sys; from mzkern.cli import main; "
        "heavy = {'pandas', 'scipy', 'matplotlib', 'pyteomics', 'IsoSpecPy'}; "
        "atexit.register(lambda: print(heavy & sys.modules.keys())); main(sys.argv[1:])"
    )
    arguments = ["formula", peak_list, "--elements", "C H O", "--charge", "-1"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.stdout.endswith("set()\n"), done.stderr
    assert "C16H31O2" in done.stdout
