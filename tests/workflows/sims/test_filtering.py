import pickle

import numpy as np
import pytest

from mzkern import Formula, MzkernWarning
from mzkern.io import read_peaks, read_traces
from mzkern.signals import IonTraces, PeakList, TraceStream
from mzkern.simulate import deposit
from mzkern.workflows import sims


@pytest.fixture(scope="module")
def sample():
    return deposit()


def formulas_in(result, name):
    rows = result.assignments_of(name)
    return set(zip(rows.mz.tolist(), rows.formulas(), strict=True))


def test_orbisims_sulfonates_and_acids(data_dir):
    peaks = read_peaks(data_dir / "sims/orbisims_peaks.txt")
    result = sims.analyse(peaks, charge=-1, classes=["sulfonates", "acids: C1-100 H1-200 O2-2"])
    assert list(result.summary()["peaks"]) == [27, 54, 972 - 81]
    assert formulas_in(result, "sulfonates") >= {
        (183.0120, "C8H7O3S"),
        (311.1686, "C17H27O3S"),
        (325.1841, "C18H29O3S"),
        (339.1996, "C19H31O3S"),
    }
    assert formulas_in(result, "acids") >= {(255.2330, "C16H31O2"), (283.2642, "C18H35O2")}


@pytest.mark.parametrize("isotopologues", [False, True])
def test_every_peak_ends_in_one_place(sample, isotopologues):
    classes = ["carbon", "sulfonates", "lipids", "organics"]
    result = sims.analyse(
        sample.traces,
        charge=-1,
        classes=classes,
        threshold=300,
        isotopologues=isotopologues,
        decoys=0,
    )
    table = result.to_frame()
    assert table.groupby("mz")["class"].nunique().max() == 1
    assert sorted([*table["mz"].unique(), *result.unassigned().mz]) == list(sample.traces.mz)
    assert list(result.summary()["peaks"][:4]) == [
        table.loc[table["class"] == name, "mz"].nunique() for name in classes
    ]
    assert (table["intensity"] < 300).any() == isotopologues
    np.testing.assert_allclose(
        result.class_profiles.sum(axis=1), sample.traces.intensity.sum(axis=1)
    )
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_earlier_classes_take_their_peaks_first():
    for classes, sizes in ((["acids", "organics"], [1, 1, 0]), (["organics", "acids"], [2, 0, 0])):
        result = sims.analyse([255.2330, 325.1841], charge=-1, classes=classes)
        assert list(result.summary()["peaks"]) == sizes


@pytest.mark.parametrize(
    ("settings", "matched"),
    [
        ({}, [True, False]),
        ({"ppm": 2}, [False, False]),
        ({"ppm": 3}, [True, True]),
        ({"ppm": 3, "low_mass_ppm": 1}, [False, True]),
        ({"low_mass_limit": 100}, [True, True]),
        ({"ppm": 0, "da": 0.001}, [True, True]),
    ],
)
def test_one_tolerance_below_95_and_one_above(settings, matched):
    mz = [Formula(ion, -1).mz * (1 + 2.5e-6) for ion in ("C7", "C8")]
    result = sims.analyse(mz, charge=-1, classes=["carbon"], **settings)
    assert list(result.members("carbon")) == matched


def test_only_classes_that_demand_carbon_get_a_default_dbe_limit():
    mz = [Formula(ion, -1).mz for ion in ("C4H13O3", "AlH6O5")]
    for text, sizes in (("x: C1-9 H O", [0, 1, 1]), ("x: C1-9 H O DBE :", [1, 1, 0])):
        result = sims.analyse(mz, charge=-1, classes=[text, "aluminium"])
        assert list(result.summary()["peaks"]) == sizes


@pytest.mark.parametrize("bounds", ["C1-100 H1-200 O2-2", "C1-100 H1-200 N0-2 O0-6"])
def test_decoys_estimate_the_share_of_chance_matches(bounds):
    rng = np.random.default_rng(0)
    true = [Formula(f"C{c}H{2 * (c - r) - 1}O2", -1).mz for c in range(12, 50) for r in range(8)]
    mz = np.append(true, rng.integers(200, 700, 4000) + rng.uniform(0, 0.3, 4000))
    result = sims.analyse(mz, charge=-1, classes=[f"x: {bounds}"])
    actual = result.members("x")[len(true) :].sum() / result.members("x").sum()
    assert result.false_assignment_rate[0] == pytest.approx(actual, abs=0.04)


@pytest.mark.parametrize("scaling", ["none", "total", "maximum", "poisson"])
def test_nmf_separates_carbon_clusters_only_after_filtering(sample, scaling):
    result = sims.analyse(
        sample.traces, charge=-1, classes=["carbon"], components=2, scaling=scaling
    )
    kinds = np.array(sample.kinds)[result.members("carbon")]
    factors = result.factors["carbon"]
    assert set(factors.main_component[kinds == "CnH"]) == {0}
    assert set(factors.main_component[kinds == "Cn"]) == {1}
    np.testing.assert_allclose(factors.spectra.sum(axis=1), 1)
    model, data = factors.profiles @ factors.spectra, sample.traces.intensity
    np.testing.assert_allclose(model.sum(), data[:, result.members("carbon")].sum(), rtol=0.01)

    unfiltered = sims.factorize(sample.traces, 3, scaling=scaling).main_component
    assert len(set(unfiltered[np.isin(sample.kinds, ["Cn", "CnH"]) & ~sample.is_isotopologue])) == 1


@pytest.mark.parametrize("scaling", ["none", "poisson"])
def test_faint_clusters_do_not_spoil_the_separation(sample, scaling):
    shapes = np.stack([sample.profiles[kind] for kind in ("CnH", "Cn") * 30], axis=1)
    counts = np.random.default_rng(0).poisson(shapes * np.geomspace(500, 0.05, 60))
    traces = IonTraces(np.arange(60) + 1.0, sample.traces.axis, counts)
    assert list(sims.factorize(traces, 2, scaling=scaling).main_component[:30]) == [0, 1] * 15


@pytest.mark.parametrize("method", ["nmf", "pca"])
@pytest.mark.parametrize("counts", [np.ones((5, 3)), np.outer(range(5), [1, 0, 2])])
@pytest.mark.parametrize("count", [2, "auto"])
def test_data_of_low_rank_is_fitted_exactly(counts, method, count):
    factors = sims.factorize(IonTraces([1, 2, 3], range(5), counts), count, method=method)
    mean = counts.mean(axis=0) * (method == "pca")
    np.testing.assert_allclose(factors.profiles @ factors.spectra + mean, counts, atol=1e-3)


@pytest.mark.parametrize("largest_gram", [5, 1000])
@pytest.mark.parametrize("shape", [(40, 7), (7, 40)])
def test_pca_is_the_truncated_svd(shape, largest_gram, monkeypatch):
    monkeypatch.setattr("mzkern.workflows.sims._factors._LARGEST_GRAM", largest_gram)
    rng = np.random.default_rng(0)
    data = rng.poisson(50 * rng.random((shape[0], 3)) ** 4 @ rng.random((3, shape[1])))
    traces = IonTraces(np.arange(shape[1]) + 1.0, np.arange(shape[0]), data)
    factors = sims.factorize(traces, 2, method="pca", scaling="none")
    centred = data - data.mean(axis=0)
    u, s, vt = np.linalg.svd(centred, full_matrices=False)
    np.testing.assert_allclose(
        factors.profiles @ factors.spectra, u[:, :2] * s[:2] @ vt[:2], atol=1e-6
    )
    np.testing.assert_allclose(np.linalg.norm(factors.profiles, axis=0), s[:2])
    assert factors.lack_of_fit == pytest.approx(100 * np.linalg.norm(s[2:]) / np.linalg.norm(s))


def test_layers_of_a_solar_cell_come_in_the_order_of_depth(data_dir):
    traces = read_traces(data_dir / "sims/depth_device_negative.txt")
    factors = sims.factorize(traces, 4)
    assert factors.lack_of_fit == pytest.approx(8.15, abs=0.02)
    main = dict(zip(traces.labels, factors.main_component, strict=True))
    assert [main[ion] for ion in ("C_60-", "PbI_3-", "CsI_2-", "InO_2-")] == [0, 1, 2, 3]


@pytest.mark.parametrize("method", ["nmf", "pca"])
@pytest.mark.parametrize("share", [1, 1e-4])
def test_a_stream_gives_what_its_matrix_gives(sample, method, share):
    counts = np.random.default_rng(0).binomial(sample.traces.intensity, share)  # dense or sparse
    traces = IonTraces(sample.traces.mz, sample.traces.axis, counts)
    recipe = sims.Recipe(charge=-1, classes=["acids"], components=2, method=method)
    whole, streamed = (sims.analyse(data, recipe) for data in (traces, TraceStream.of(traces)))
    np.testing.assert_array_equal(streamed.class_profiles, whole.class_profiles)
    one, other = whole.factors["acids"], streamed.factors["acids"]
    assert other.lack_of_fit == pytest.approx(one.lack_of_fit, rel=1e-6)
    np.testing.assert_allclose(other.spectra, one.spectra, atol=1e-4)


def test_what_cannot_be_factorised_is_said(sample):
    with pytest.warns(MzkernWarning, match="'aluminium' has 0 peaks"):
        sims.analyse(sample.traces, charge=-1, classes=["aluminium"], components=2, ppm=1e-4)
    with pytest.warns(MzkernWarning, match="peak list has no profiles"):
        sims.analyse([255.233], charge=-1, components=2)
    with pytest.warns(MzkernWarning, match="ions of the data are negative"):
        sims.analyse(sample.traces, charge=1, classes=["carbon"])


def test_samples_are_compared_by_class():
    recipe = sims.Recipe(charge=-1, classes=["sulfonates", "acids"])
    samples = {
        name: sims.analyse(PeakList([325.1841, 255.2330, 100.5], heights), recipe)
        for name, heights in (("dull", [6, 3, 1]), ("shiny", [1, 3, 1]))
    }
    table = sims.compare(samples).set_index(["sample", "class"])
    assert list(table["intensity_share"]) == [0.6, 0.3, 0.1, 0.2, 0.6, 0.2]
    assert list(table.loc["dull", "mean_carbon"][:2]) == [18, 16]
