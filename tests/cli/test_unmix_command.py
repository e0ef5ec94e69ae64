import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from mzkern import MzkernWarning, io, workflows
from mzkern.cli.commands._demos.unmix import demo
from mzkern.signals import IonTraces
from mzkern.simulate import coelution

TRUTH = coelution(seed=1, compounds=3)


@pytest.fixture
def unmix(cli, tmp_path):
    """Run the command without figures; the result also has profiles, spectra and automatic."""
    io.write_traces(TRUTH.traces, tmp_path / "run.csv")

    def run(*options, files=(tmp_path / "run.csv",)):
        out = tmp_path / "out"
        result = cli("unmix", *files, *options, "--no-report", "-o", out)
        if result.status == 0:
            result.profiles = pd.read_csv(out / "profiles.csv", index_col=0)
            result.spectra = pd.read_csv(out / "spectra.csv", index_col=0)
            result.automatic = json.loads((out / "settings.json").read_text())["automatic"]
        return result

    return run


def cosines(found, true):
    found = np.asarray(found)
    return (
        (found.T * true).sum(axis=1) / np.linalg.norm(found, axis=0) / np.linalg.norm(true, axis=1)
    )


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--method", "nmf"),
        ("--method", "nmf", "--loss", "poisson"),
        ("--loss", "poisson", "--unimodal"),
        ("--scaling", "poisson"),
        ("--scaling", "maximum"),
        ("--scaling", "total"),
    ],
    ids=" ".join,
)
def test_finds_the_count_and_models_the_unscaled_data(unmix, options):
    run = unmix(*options)
    assert run.automatic["components"] == 3
    assert (run.profiles.index.name, run.spectra.index.name) == ("time (s)", "mz")
    assert list(run.profiles) == list(run.spectra) == ["component_1", "component_2", "component_3"]
    assert cosines(run.spectra, TRUTH.spectra).min() > 0.98
    residual = run.profiles.to_numpy() @ run.spectra.to_numpy().T - TRUTH.traces.intensity
    assert np.linalg.norm(residual) < 0.1 * np.linalg.norm(TRUTH.traces.intensity)


def test_unimodal_profiles_have_one_maximum(unmix):
    steps = np.diff(unmix("--unimodal").profiles, axis=0)
    assert not (np.logical_or.accumulate(steps < 0) & (steps > 0)).any()


def test_closure_gives_shares_of_each_scan(unmix):
    run = unmix("--closure", 100, "--scaling", "total")
    np.testing.assert_allclose(run.profiles.sum(axis=1), 100)


def test_fixed_values_hold_through_scaling(unmix, tmp_path):
    known = pd.DataFrame({"mz": TRUTH.traces.mz, "component_2": TRUTH.spectra[0]})
    known[::-1].to_csv(tmp_path / "spectrum.csv", index=False)
    (tmp_path / "absent.csv").write_text("time (s),first\n8,0\n8.2,\n8.4,5\n")
    fixed = (
        "--fixed-spectra",
        tmp_path / "spectrum.csv",
        "--fixed-profiles",
        tmp_path / "absent.csv",
    )
    run = unmix(*fixed, "--scaling", "poisson")
    np.testing.assert_allclose(run.spectra["component_2"], TRUTH.spectra[0])
    np.testing.assert_allclose(run.profiles["component_1"][[8.0, 8.4]], [0, 5])


def test_joined_runs_share_their_spectra(unmix, tmp_path):
    counts = np.random.default_rng(0).poisson(TRUTH.profiles * [1, 0, 2] @ TRUTH.spectra)
    io.write_traces(IonTraces(TRUTH.traces.mz, TRUTH.traces.axis, counts), tmp_path / "other.csv")
    run = unmix("--join", "--unimodal", files=(tmp_path / "run.csv", tmp_path / "other.csv"))
    assert pd.read_csv(tmp_path / "out/runs.csv")["scans"].tolist() == [len(counts)] * 2
    first, second = np.split(run.profiles.to_numpy(), 2)
    np.testing.assert_allclose(second.sum(axis=0) / first.sum(axis=0), [1, 0, 2], atol=0.05)


def test_joined_runs_keep_every_ion_and_their_own_times(unmix, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(0.0, 60, 0.5)
    shapes = np.exp(-0.5 * ((time[:, None] - [15, 15, 45, 45, 30, 30]) / 2.5) ** 2)
    mz = np.array([118.0863, 119.0896, 166.0863, 167.0896, 195.0877, 196.0910])
    for name, ions in (("control", 4), ("treated", 6)):
        counts = rng.poisson(shapes * [1e4, 1e3, 1e4, 1e3, 1e5, 1e4])[:, :ions]
        io.write_traces(IonTraces(mz[:ions], time, counts), tmp_path / f"{name}.csv")
    run = unmix("--join", files=(tmp_path / "control.csv", tmp_path / "treated.csv"))
    assert "counts as 0" in run.err
    assert run.spectra.index.tolist() == mz.tolist()
    assert run.profiles.index.tolist() == 2 * time.tolist()
    components = pd.read_csv(tmp_path / "out/components.csv")
    assert components.apex.tolist() == pytest.approx([15, 30, 45], abs=0.5)
    area = 1.1e4 * 2.5 * np.sqrt(2 * np.pi)
    assert components.area_control.tolist() == pytest.approx([area, 0, area], rel=0.01, abs=1)
    assert components.area_treated.tolist() == pytest.approx([area, 10 * area, area], rel=0.01)


@pytest.mark.parametrize(
    ("options", "noise", "scaling", "loss"),
    [
        ((), "counts", "none", "poisson"),
        (("-k", 3), "counts", "none", "poisson"),
        (("--loss", "frobenius"), "counts", "none", "frobenius"),
        (("-k", 3, "--scaling", "none"), None, "none", "frobenius"),
        (("--rank-method", "malinowski"), None, "none", "frobenius"),
    ],
)
def test_the_noise_weights_the_fit_unless_an_option_does(unmix, options, noise, scaling, loss):
    automatic = unmix(*options).automatic
    assert [automatic[key] for key in ("noise_model", "scaling", "loss")] == [noise, scaling, loss]


def test_the_phases_of_an_image_with_few_counts():
    """One strong ion is in every phase, and its noise drowns what sets them apart."""
    rng = np.random.default_rng(0)
    phases = rng.integers(3, size=3000)
    spectra = np.c_[np.full(3, 60.0), np.kron(np.eye(3), np.full(30, 0.25)) + 0.02]
    counts = rng.poisson(spectra[phases]).astype(np.uint8)
    traces = IonTraces(np.arange(91.0), np.arange(3000), counts)

    def share_in_their_phase(**options):
        found = workflows.unmix.unmix(traces, tol=1e-4, **options).profiles.argmax(axis=1)
        return pd.crosstab(phases, found).max(axis=0).sum() / len(phases)

    assert share_in_their_phase() > 0.95 > share_in_their_phase(loss="frobenius")


def test_a_whole_chromatogram_is_sent_to_deconvolve(unmix, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(900.0)
    peaks = 1e4 * np.exp(-0.5 * ((time[:, None] - np.linspace(30, 870, 40)) / 3) ** 2)
    traces = IonTraces(100 + 7.3 * np.arange(40), time, rng.poisson(peaks + 5))
    io.write_traces(traces, tmp_path / "whole.csv")
    run = unmix("-k", 2, files=(tmp_path / "whole.csv",))
    assert run.status == 0
    assert "mzkern deconvolve" in run.err
    assert "deconvolve" not in unmix().err


def test_a_capped_count_keeps_its_estimate():
    with pytest.warns(MzkernWarning, match="15 components"):
        result = workflows.unmix.unmix(coelution(compounds=15).traces, tol=1e-2)
    assert (len(result.spectra), result.rank) == (12, 15)
    assert np.count_nonzero(result.estimate.singular_values > result.estimate.noise_edge) == 15


@pytest.mark.whole_process
def test_small_integers_are_not_widened():
    counts = np.tile(TRUTH.traces.intensity.clip(max=255).astype(np.uint8), (2000, 1))
    traces = IonTraces(TRUTH.traces.mz, np.arange(len(counts)), counts)
    tracemalloc.start()
    workflows.unmix.unmix(traces, 2, max_iter=2, tol=0)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < counts.nbytes


def test_a_matrix_past_the_limit_is_refused():
    huge = np.broadcast_to(np.uint8(1), (100_000, 50_000))
    with pytest.raises(ValueError, match=r"limit .* 4,000,000,000.*mzkern convert"):
        workflows.unmix.unmix(IonTraces(np.arange(50_000), np.arange(100_000), huge))


def test_nmf_leaves_out_empty_cells(unmix, tmp_path):
    table = TRUTH.traces.to_frame().astype(float)
    table.mask(np.random.default_rng(0).random(table.shape) < 0.2).to_csv(tmp_path / "gaps.csv")
    run = unmix("--method", "nmf", files=(tmp_path / "gaps.csv",))
    assert run.automatic["components"] == 3
    np.testing.assert_allclose(run.profiles.sum(), TRUTH.profiles.sum(axis=0), rtol=0.05)


@pytest.mark.parametrize(
    ("options", "fixed", "cause"),
    [
        (("--method", "nmf", "--unimodal"), None, "constraints of the method mcr"),
        (("--components", 500), None, "500"),
        (
            ("--fixed-spectra",),
            "mz,a\n41,1\n41.5,1\n",
            "fixed.csv: line 3: 41.5 is not in the data",
        ),
        (("--fixed-spectra",), "mz,a\n41,-1\n", "line 2: a fixed value must not be negative"),
        (("--fixed-spectra",), "mz,a\n41,1\n41,2\n", "line 3: an earlier row"),
        (("-k", 1, "--fixed-spectra"), "mz,a,b\n41,1,1\n", "fixed for 2 components"),
    ],
)
def test_bad_requests_get_one_line(unmix, tmp_path, options, fixed, cause):
    if fixed:
        (tmp_path / "fixed.csv").write_text(fixed)
        options = (*options, tmp_path / "fixed.csv")
    run = unmix(*options)
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert cause in run.err


@pytest.mark.parametrize("method", ["mcr", "nmf"])
def test_layers_of_a_perovskite_cell(unmix, data_dir, method):
    path = data_dir / "sims/depth_device_negative.txt"
    run = unmix("--method", method, "-k", 4, "--scaling", "poisson", files=(path,))
    assert run.automatic["lack_of_fit"] == pytest.approx(8.15, abs=0.01)
    labels = [label.replace("_", "").rstrip("-") for label in io.read_traces(path).labels]
    spectra = run.spectra.set_axis(labels)
    layers = (("C2", "C4"), ("PbI3", "SnI3"), ("CNO", "CsI2"), ("InO", "InO2"))
    for name, ions in zip(spectra, layers, strict=True):
        assert [spectra.loc[ion].idxmax() for ion in ions] == [name, name]


@pytest.mark.parametrize(("shape", "options"), [((6, 10), ()), ((60,), ("--image-width", 10))])
def test_an_image_gets_maps_and_its_pixels(cli, tmp_path, shape, options):
    amounts = np.zeros((6, 10, 2))
    amounts[:, :3, 0], amounts[:, 3:, 1] = 1e4, 1e4
    counts = np.random.default_rng(0).poisson(amounts @ TRUTH.spectra[:2])
    np.savez(tmp_path / "image.npz", counts=counts.reshape(*shape, -1), mz=TRUTH.traces.mz)
    assert cli("unmix", tmp_path / "image.npz", *options, "-o", tmp_path / "out").status == 0
    profiles, pixels = (pd.read_csv(tmp_path / f"out/{n}.csv") for n in ("profiles", "pixels"))
    assert ((profiles["component_1"] > 5000) == (pixels["x"] >= 3)).all()


def test_demo_sets_the_recovered_beside_the_truth(tmp_path):
    assert "found 4 compounds (truth: 4)" in demo(tmp_path).summary
    assert pd.read_csv(tmp_path / "recovery.csv")["cosine"].min() > 0.99


def test_python_gives_what_the_command_writes(cli, tmp_path):
    io.write_traces(coelution(seed=0).traces, tmp_path / "run.csv")
    assert cli("unmix", tmp_path / "run.csv", "-o", tmp_path / "out", "--no-report").status == 0
    result = workflows.unmix.unmix(io.read_traces(tmp_path / "run.csv"))
    written = pd.read_csv(tmp_path / "out" / "profiles.csv", index_col=0)
    pd.testing.assert_frame_equal(result.to_frame(), written, check_index_type=False)
    spectra = pd.read_csv(tmp_path / "out" / "spectra.csv").to_numpy()
    np.testing.assert_allclose(spectra, np.column_stack([result.mz, result.spectra.T]))


def test_components_of_stray_counts_are_warned_of(cli, data_dir, tmp_path):
    image = data_dir / "sims" / "poplar_image.npz"
    done = cli("unmix", image, "-k", 4, "--max-iter", 30, "--no-report", "-o", tmp_path)
    stray = (pd.read_csv(tmp_path / "components.csv")["share"] < 1e-4).sum()
    assert f"{stray} of 4 components hold under 0.01%" in done.err
