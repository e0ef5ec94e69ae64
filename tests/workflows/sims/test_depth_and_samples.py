import numpy as np
import pytest
from scipy import sparse

from mzkern import Formula
from mzkern.io import read_traces
from mzkern.signals import IonTraces, PeakList
from mzkern.workflows import sims
from mzkern.workflows.sims._factors import _scale


def profile_of(interface, scans=200):
    depth = np.arange(scans)
    top, middle = depth < interface, np.abs(depth - 120) < 20
    means = np.c_[200 * top + 2, 60 * top + 5, 300 * ~top + 9, 50 * middle + 3, 40 + 0 * depth]
    counts = np.random.default_rng(0).poisson(np.c_[means, np.full(scans, 0.05), np.zeros(scans)])
    return IonTraces(np.arange(7) + 100.0, 2.0 * depth, counts)


@pytest.mark.parametrize("interface", [3, 50])
def test_ions_are_sorted_by_their_trend_with_depth(interface):
    layers = sims.sort_by_depth(profile_of(interface))
    assert list(layers.layer) == ["overlayer"] * 2 + ["substrate", "between"] + ["no trend"] * 3
    assert layers.interface == 2 * interface
    assert layers.above[0] == pytest.approx(202, rel=0.1)


def test_too_few_scans_have_no_trend():
    traces = profile_of(2, scans=4)
    assert sims.analyse(traces, charge=-1).layers is None
    with pytest.raises(ValueError, match="at least 6"):
        sims.sort_by_depth(traces)


def test_a_perovskite_film_lies_on_indium_oxide(data_dir):
    traces = read_traces(data_dir / "sims/depth_film_positive.txt")
    layer = dict(zip(traces.labels, sims.sort_by_depth(traces).layer, strict=True))
    assert {layer[ion] for ion in ("In+", "In_2O+", "In_3O_2+")} == {"substrate"}
    assert {layer[ion] for ion in ("Pb+", "PbI+", "CH_3NH_3+")} <= {"overlayer", "between"}


def test_samples_are_compared_formula_by_formula():
    palmitate, stearate = (Formula(ion, -1).mz for ion in ("C16H31O2", "C18H35O2"))
    lists = {
        "formula": PeakList([palmitate, palmitate + 1.003355, 300.5], [100, 17, 83]),
        "b": PeakList([stearate, palmitate * (1 + 1e-6)], [30, 10]),
    }
    results = {name: sims.analyse(each, charge=-1) for name, each in lists.items()}
    table = sims.compare_formulas(results)
    assert table[["formula", "samples", "formula (sample)", "b"]].values.tolist() == [
        ["C16H31O2", 2, 0.5, 0.25],
        ["C18H35O2", 1, 0.0, 0.75],
    ]


def test_improbable_peaks_are_left_unassigned():
    mz = [*(Formula(f"C{c}H{2 * c - 1}O2", -1).mz for c in range(10, 20)), 702.0523]
    loose, strict = (sims.analyse(mz, charge=-1, min_probability=p) for p in (0, 0.9))
    assert (loose.members("organics").sum(), strict.members("organics").sum()) == (11, 10)
    assert list(sims.unassigned_columns(strict)["reason"]) == ["improbable"]
    assert strict.false_assignment_rate[0] < 0.02 < loose.false_assignment_rate[0]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_autoscaling_and_roots(form):
    counts = profile_of(50).intensity
    auto, root = (sims.as_dense(_scale(form(counts), name).data) for name in ("autoscale", "sqrt"))
    np.testing.assert_allclose(auto.std(axis=0), [1] * 6 + [0])
    np.testing.assert_allclose(root**2, counts)


def test_autoscaled_pca_models_the_traces():
    traces = profile_of(50)
    factors = sims.factorize(traces, 6, method="pca", scaling="autoscale")
    centred = traces.intensity - traces.intensity.mean(axis=0)
    np.testing.assert_allclose(factors.profiles @ factors.spectra, centred, atol=1e-6)
