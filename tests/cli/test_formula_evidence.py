"""`mzkern formula` and `mzkern sims` with libraries, adduct lists and awkward names."""

import io

import numpy as np
import pandas as pd
import pytest

from mzkern import Formula
from mzkern.io import write_traces
from mzkern.signals import IonTraces

ELEMENTS = ("--elements", "C H N0-5 O0-8 S0-1", "--ppm", 5, "--best", 1)
RECORD = "NAME: {}\nPRECURSORMZ: {}\n{}\nNum Peaks: 3\n{}\n"
LIBRARY = "\n".join(
    [
        RECORD.format(
            "caffeine", 195.0877, "PRECURSORTYPE: [M+H]+", "110.0713 9\n123.0427 3\n138.0662 50"
        ),
        RECORD.format(
            "citrate", 191.0197, "IONMODE: negative", "87.0088 9\n111.0088 30\n173.0092 5"
        ),
        RECORD.format(
            "unknown", 200.1, "COMMENT: no polarity", "87.0088 9\n111.0088 30\n173.0092 5"
        ),
    ]
)


def test_each_record_is_ranked_with_its_own_precursor(cli, tmp_path):
    (tmp_path / "library.msp").write_text(LIBRARY)
    done = cli("formula", tmp_path / "library.msp", *ELEMENTS)
    table = pd.read_csv(io.StringIO(done.out), keep_default_na=False).query("precursor")
    assert table[["spectrum", "name", "formula", "neutral_formula", "charge"]].values.tolist() == [
        [1, "caffeine", "C8H11N4O2", "C8H10N4O2", 1],
        [2, "citrate", "C6H7O7", "", -1],
    ]
    assert "1 of 3 records were left out: record 3 (unknown)" in done.err


def test_adducts_are_repeatable_and_probability_filters(cli):
    adducts = [word for ion in ("H", "Na", "K") for word in ("--adduct", f"[M+{ion}]+")]
    arguments = ("formula", 181.07066, 203.05261, 219.02655, "--elements", "C H N0-2 O", *adducts)
    everything, likely, counts = (
        pd.read_csv(io.StringIO(cli(*arguments, *more).out))
        for more in ((), ("--min-probability", 0.9), ("--count",))
    )
    assert list(likely["neutral_formula"]) == ["C6H12O6"] * 3
    assert counts["count"].sum() == len(everything) > 3


@pytest.fixture
def images(tmp_path):
    mz = [Formula(ion, -1).mz for ion in ("C16H31O2", "C18H29O3S")]
    pixels = np.c_[np.arange(6) % 3, np.arange(6) // 3]
    for name, heights in (("a", [30, 10]), ("b", [10, 10])):
        write_traces(
            IonTraces(mz, np.arange(6), np.tile(heights, (6, 1)), pixels=pixels),
            tmp_path / f"{name}.npz",
        )
    return tmp_path / "a.npz", tmp_path / "b.npz"


def test_no_class_name_breaks_a_table(cli, images, tmp_path):
    classes = ("--class", "x: C H O2-2", "--class", "-two\nlines: C H O3-3 S1-1")
    done = cli("sims", *images, "--charge", -1, *classes, "--no-report", "-o", tmp_path / "out")
    assert done.status == 0, done.err
    profiles = pd.read_csv(tmp_path / "out/a/class_profiles.csv")
    assert (list(profiles["x"]), set(profiles["x (class)"])) == ([0, 1, 2] * 2, {30})
    assert list(pd.read_csv(tmp_path / "out/comparison.csv")["peaks"]) == [1, 1, 0] * 2
    formulas = pd.read_csv(tmp_path / "out/formula_comparison.csv")
    assert formulas[["formula", "a", "b"]].values.tolist() == [
        ["C16H31O2", 0.75, 0.5],
        ["C18H29O3S", 0.25, 0.5],
    ]
    assert formulas["class"][1].endswith("-two\nlines")


def test_a_file_that_a_recipe_names_is_not_overwritten(cli, images, tmp_path):
    (tmp_path / "classes.csv").write_text("formula\nC16H32O2\n")
    (tmp_path / "mine.toml").write_text(
        'charge = -1\n[[class]]\nname = "m"\ntable = "classes.csv"\n'
    )
    done = cli("sims", images[0], "--recipe", tmp_path / "mine.toml", "--no-report", "-o", tmp_path)
    assert done.status != 0
    assert (tmp_path / "classes.csv").read_text() == "formula\nC16H32O2\n"


def test_a_tolerance_that_matches_too_much_is_refused(cli, tmp_path):
    np.savetxt(tmp_path / "peaks.txt", np.c_[np.linspace(100, 1200, 5000), np.ones(5000)])
    done = cli(
        "sims", tmp_path / "peaks.txt", "--charge", -1, "--ppm", 1000, "-o", tmp_path / "out"
    )
    assert done.status != 0
    assert "smaller tolerance" in done.err
