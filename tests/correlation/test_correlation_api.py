"""What users see of the correlation functions: meanings, shapes, results and errors."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import correlate, correlate_pairs, correlograms
from reference import correlation as reference

MEASURES = ["lag", "peak", "pearson", "symmetry_index"]
DATA = np.random.default_rng(0).random((30, 4))


def peaks(*centres, scans=90, width=3):
    return np.exp(-0.5 * ((np.arange(scans)[:, None] - np.array(centres)) / width) ** 2)


def test_a_later_ion_has_a_positive_lag_in_seconds():
    found = correlate(peaks(40, 47.25, 30), 0, dt=0.5, center=False)
    assert_allclose(found.lag, [0, 3.625, -5], atol=0.005)
    assert correlate_pairs(peaks(40, 50), dt=2, center=False).lag[0, 1] == pytest.approx(20)


def test_a_long_lag_does_not_wrap_around():
    assert correlate(peaks(81, 8), 0).lag[1] == pytest.approx(-73, abs=0.1)


def test_the_filter_removes_the_false_maximum_of_common_noise():
    data = peaks(300, 310, scans=600, width=25) + np.random.default_rng(0).normal(0, 0.1, (600, 1))
    assert correlate(data, 0).lag[1] == pytest.approx(0, abs=0.5)
    assert correlate(data, 0, dt=0.1, lowpass=0.1).lag[1] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_trace_against_itself(dtype):
    found = correlate(peaks(30, 60).astype(dtype), -1)
    assert found.lag.dtype == dtype
    assert found.lag[1] == 0
    assert_allclose([found.peak[1], found.pearson[1], 1 - found.symmetry_index[1]], 1, atol=1e-6)


@pytest.mark.parametrize("lowpass", [0.001, 0.05, 0.2, 50])
def test_the_unfiltered_measures_do_not_depend_on_the_filter(lowpass):
    for run in (lambda **k: correlate(DATA, 0, **k), lambda **k: correlate_pairs(DATA, **k)):
        assert_array_equal(run(lowpass=lowpass).symmetry_index, run().symmetry_index)
        assert_array_equal(run(lowpass=lowpass).pearson, run().pearson)


def test_correlograms_hold_what_correlate_measures():
    lags, values = correlograms(DATA, 1, dt=0.25, lowpass=0.5)
    found = correlate(DATA, 1, dt=0.25, lowpass=0.5)
    assert_array_equal(lags, np.arange(-29, 30) / 4)
    assert_array_equal(values.max(axis=0), found.peak)
    assert_allclose(lags[values.argmax(axis=0)], found.lag, atol=0.125)


def test_axis_lists_integers_and_memory_maps(tmp_path):
    counts = (DATA * 100).astype(np.int32)
    expected = correlate(counts.astype(float), 2).lag
    np.save(tmp_path / "counts.npy", counts.astype(float))
    mapped = np.load(tmp_path / "counts.npy", mmap_mode="r")
    for data in (counts, counts.tolist(), counts.astype(">f8"), mapped):
        assert_array_equal(correlate(data, np.int64(2)).lag, expected)
    for axis in (1, -1):
        assert_array_equal(correlate(counts.T, counts[:, 2].tolist(), axis=axis).lag, expected)


@pytest.mark.parametrize("order", "CF")
def test_the_data_is_not_copied(order):
    data = np.asarray(np.random.default_rng(0).random((500, 1000), np.float32), order=order)
    tracemalloc.start()
    correlate(data, 0)
    correlate_pairs(data, threshold=0.9)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < data.nbytes / 10


def test_no_ions():
    empty = np.empty((30, 0))
    assert correlate(empty, DATA[:, 0]).to_frame().shape == (0, 4)
    assert correlograms(empty, DATA[:, 0])[1].shape == (59, 0)
    assert correlate_pairs(empty).to_frame().shape == (0, 6)
    assert len(correlate_pairs(empty, threshold=0)) == 0


def test_one_scan_is_constant():
    assert np.isnan(correlate_pairs(DATA[:1]).lag).all()
    assert len(correlate_pairs(DATA[:1], threshold=-1)) == 0
    with pytest.raises(ValueError, match=r"reference \(ion 0\) is constant"):
        correlate(DATA[:1], 0)


def test_results_pickle_print_and_tabulate():
    every = correlate_pairs(DATA)
    results = {
        "Correlation(4 ions)": (correlate(DATA, 0), MEASURES),
        "Correlation(4 x 4 ions)": (every, ["reference", "ion", *MEASURES]),
        "CorrelatedPairs(6 pairs)": (
            correlate_pairs(DATA, threshold=-1),
            ["reference", "ion", *MEASURES],
        ),
    }
    for text, (result, columns) in results.items():
        assert repr(result) == text
        assert list(result.to_frame()) == columns
        assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())
    assert every.to_frame().set_index(["reference", "ion"]).lag[1, 3] == every.lag[1, 3]


@pytest.mark.parametrize("function", [correlate, correlograms])
@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("data", DATA[:, 0], ValueError),
        ("data", DATA[:0], ValueError),
        ("data", DATA * 1j, TypeError),
        ("data", [[1, 2], [3]], ValueError),
        ("reference", 4, ValueError),
        ("reference", -5, ValueError),
        ("reference", 176.1182, TypeError),
        ("reference", True, TypeError),
        ("reference", None, TypeError),
        ("reference", DATA, ValueError),
        ("reference", DATA[1:, 0], ValueError),
        ("reference", np.ones(30), ValueError),
        ("reference", np.r_[DATA[1:, 0], np.nan], ValueError),
        ("reference", np.r_[DATA[1:, 0], np.inf], ValueError),
        ("dt", 0, ValueError),
        ("dt", np.nan, ValueError),
        ("dt", "1", TypeError),
        ("lowpass", 0, ValueError),
        ("lowpass", 1e-9, ValueError),
        ("center", "no", TypeError),
        ("axis", 2, ValueError),
        ("threads", 0, ValueError),
    ],
)
def test_a_bad_argument_is_named(function, name, value, error):
    with pytest.raises(error, match=f"^{name}"):
        function(**{"data": DATA, "reference": 0, name: value})


@pytest.mark.parametrize(
    ("name", "value"), [("threshold", 1.5), ("threshold", np.nan), ("max_pairs", -1)]
)
def test_a_bad_limit_on_pairs_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        correlate_pairs(DATA, **{"threshold": 0.5, name: value})


def test_too_many_pairs_are_refused_and_never_cut_short():
    assert len(correlate_pairs(DATA, threshold=-1, max_pairs=6)) == 6
    with pytest.raises(ValueError, match="more than 5 pairs"):
        correlate_pairs(DATA, threshold=-1, max_pairs=5)
    with pytest.raises(MemoryError, match="give a threshold"):
        correlate_pairs(np.broadcast_to(DATA[:, :1], (30, 3_000_000)))


@pytest.mark.parametrize("name", ["dbdi_bread.csv", "ptr_breath.csv"])
def test_real_traces_get_the_lags_of_direct_sums(data_dir, name):
    data = np.loadtxt(data_dir / "ambient" / name, delimiter=",", skiprows=1)[:, 1:]
    strongest = data.std(axis=0).argmax()
    expected = reference.measures(data, data[:, strongest], cutoff=1 / 16)
    found = correlate(data, strongest, lowpass=1 / 16)
    for measure in MEASURES:
        assert_allclose(getattr(found, measure), expected[measure], atol=1e-6, err_msg=measure)
