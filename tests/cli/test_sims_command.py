import json

import numpy as np
import pandas as pd
import pytest

from mzkern.cli.commands._demos.sims import demo
from mzkern.io import read_peaks, write_traces
from mzkern.simulate import deposit

CLASSES = ("--class", "sulfonates: C1-100 H1-200 O3-3 S1-1", "--class", "acids: C1-100 H1-200 O2-2")


@pytest.fixture
def sims(cli, tmp_path):
    def run(*arguments, into="out", report=False):
        done = cli(
            "sims", *arguments, "-o", tmp_path / into, "--report" if report else "--no-report"
        )
        assert done.status == 0, done.err
        return tmp_path / into

    return run


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    path = tmp_path_factory.mktemp("sims") / "deposit.csv"
    write_traces(deposit(peaks=600, scans=40).traces, path)
    return path


def test_orbisims_peaks_and_their_leftovers(sims, data_dir):
    source = data_dir / "sims/orbisims_peaks.txt"
    folder = sims(source, "--charge", -1, *CLASSES)
    table, left = pd.read_csv(folder / "assignments.csv"), read_peaks(folder / "unassigned.csv")
    assert table.groupby("class")["mz"].nunique().to_dict() == {"sulfonates": 27, "acids": 54}
    assert sorted([*table["mz"].unique(), *left.mz]) == list(read_peaks(source).mz)
    assert left.intensity[0] == 859049.07

    second = sims(folder / "unassigned.csv", "--charge", -1, *CLASSES, into="second")
    assert pd.read_csv(second / "assignments.csv").empty


def test_the_written_recipe_repeats_the_run(sims, profile):
    options = ("--class", "../c <b>: C H0-1", "--class", "lipids", "--components", 2, "--ppm", 1.5)
    first = sims(profile, "--charge", -1, *options, "--recalibrate", "--isotopologues")
    second = sims(profile, "--recipe", first / "recipe.toml", into="second")
    for name in ("assignments.csv", "classes.csv", "profiles_c_b.csv", "recipe.toml"):
        assert (first / name).read_text() == (second / name).read_text()
    titles = ["sputter time (s)", "component_1", "component_2"]
    assert list(pd.read_csv(first / "profiles_c_b.csv").columns) == titles
    assert json.loads((first / "settings.json").read_text())["automatic"]["low_mass_ppm"] == 1.5


def test_image_gets_maps(sims, tmp_path):
    left = np.arange(48) % 8 < 4
    counts = np.random.default_rng(0).poisson(50 * np.c_[left, left, ~left])
    np.savez(tmp_path / "image.npz", mz=[255.2330, 283.2642, 325.1841], counts=counts)
    options = ("--image-width", 8, "--components", 2, "--factorize", "all", "--method", "pca")
    folder = sims(tmp_path / "image.npz", "--charge", -1, "--class", "acids", *options, report=True)
    scores = pd.read_csv(folder / "profiles_all.csv")
    assert list(scores["component_1"] > 0) in (list(scores["x"] < 4), list(scores["x"] >= 4))
    assert (folder / "components_all.png").is_file()


def test_peptides_are_found_in_a_protein(sims, tmp_path):
    (tmp_path / "peaks.txt").write_text("329.1585 10\n760.5851 90\n")
    (tmp_path / "p.fasta").write_text(">one\nGGAFAGG\n")
    options = ("--class", "lipids", "--class", "peptides", "--fasta", tmp_path / "p.fasta")
    folder = sims(tmp_path / "peaks.txt", "--charge", 1, *options)
    assert list(pd.read_csv(folder / "protein_matches.csv")["sequence"]) == ["AFA"]
    table = pd.read_csv(folder / "assignments.csv").query("rank == 1")
    assert "PC 34:1 [M+H]+" in table["annotation"].iloc[1]


def test_samples_are_compared_even_if_one_fails(cli, tmp_path):
    for name, height in (("dull", 3), ("shiny", 1), ("broken", "x")):
        (tmp_path / f"{name}.txt").write_text(f"mz I\n325.1841 {height}\n255.2330 1\n")
    files = [tmp_path / f"{name}.txt" for name in ("dull", "broken", "shiny")]
    for _ in range(2):  # the second run skips the finished samples
        assert cli("sims", *files, "--charge", -1, *CLASSES, "-o", tmp_path / "out").status == 2
        table = pd.read_csv(tmp_path / "out/comparison.csv").query("`class` == 'sulfonates'")
        assert table[["sample", "intensity_share"]].to_numpy().tolist() == [
            ["dull", 0.75],
            ["shiny", 0.5],
        ]
    assert (tmp_path / "out/comparison.png").is_file()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--class|acids", "--charge"),
        ("--charge|0", "charge must not be 0"),
        ("--charge|-1|--class|a: C1-9 Xx", "'Xx'"),
        ("--charge|-1|--class|a: C9-1", "'C9-1'"),
        ("--charge|-1|--class|C1-9 H", "'C1-9 H': write 'NAME: ELEMENTS'"),
        ("--charge|-1|--class|a: C DBE 5", "'5'"),
        ("--charge|-1|--class|a: @nowhere.csv", "nowhere.csv"),
        ("--charge|-1|--components|two", "'two'"),
        ("--charge|-1|--class|acids|--fasta|p.fasta", "--class peptides"),
        ("--charge|-1|--image-width|7", "--image-width 7"),
        ("--recipe|nowhere.toml", "nowhere.toml"),
    ],
)
def test_bad_input_gets_one_line_and_no_folder(cli, profile, tmp_path, arguments, cause):
    done = cli("sims", profile, *arguments.split("|"), "-o", tmp_path / "out")
    assert (done.status, done.err.count("\n"), cause in done.err) == (2, 1, True), done.err
    assert not list(tmp_path.iterdir())


def test_demo_recovers_its_truth(tmp_path):
    assert demo(tmp_path).summary.startswith("Simulated")
    truth = pd.read_csv(tmp_path / "recovery.csv").set_index("kind").drop("noise")
    assert truth["right_formula"].sum() > 0.95 * truth["true_ions"].sum()
    assert truth.loc["Cn", "component"] != truth.loc["CnH", "component"]


def test_a_store_is_streamed_with_a_table_of_formulas(cli, sims, tmp_path):
    counts = np.outer(np.arange(6), [1, 10, 100])
    np.savez(tmp_path / "image.npz", mz=[255.2330, 283.2642, 325.1841], counts=counts)
    (tmp_path / "mine.csv").write_text("name,formula\nstearic acid,C18H36O2\n")
    assert cli("convert", tmp_path / "image.npz", tmp_path / "image.zarr").status == 0
    options = ("--class", f"mine: @{tmp_path / 'mine.csv'}", "--image-width", 3)
    folder = sims(tmp_path / "image.zarr", "--charge", -1, *options)
    assert list(pd.read_csv(folder / "assignments.csv")["annotation"]) == ["stearic acid [M-H]-"]
    last = pd.read_csv(folder / "class_profiles.csv").iloc[-1]
    assert list(last[["x", "y", "mine", "unassigned"]]) == [2, 1, 50, 505]
