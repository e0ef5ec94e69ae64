"""The kernels on ion traces, pandas frames and sparse arrays."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import mzkern
from mzkern.signals import IonTraces
from reference import unmixing as reference

FITS = [partial(fit, n_components=2, max_iter=4, tol=0) for fit in (mzkern.nmf, mzkern.mcr_als)]
each_fit = pytest.mark.parametrize("fit", FITS)


@pytest.fixture
def traces():
    rng = np.random.default_rng(0)
    counts = rng.poisson(40 * reference.mixture(rng, 30, 2, 8)[0] + 1)
    return IonTraces(100.5 + np.arange(8), 2 + np.arange(30) / 120, counts, axis_unit="min")


@each_fit
@pytest.mark.parametrize("form", [lambda x: x, lambda x: x.to_frame().astype("Int64")])
def test_a_fit_keeps_the_labels(traces, fit, form):
    result = fit(form(traces))
    assert_allclose(result.spectra, fit(traces.intensity).spectra, atol=1e-12)
    pd.testing.assert_index_equal(result.to_frame().index, traces.to_frame().index)
    pd.testing.assert_index_equal(result.to_frame("spectra").index, traces.to_frame().columns)
    assert fit(pd.DataFrame(traces.intensity)).to_frame("spectra").index.name == "ion"


def test_runs_stack_their_axes_and_must_share_their_ions(traces):
    result = FITS[1]([traces, traces.take(scans=slice(10))])
    assert_array_equal(result.axis, np.r_[traces.axis, traces.axis[:10]])
    with pytest.raises(ValueError, match="m/z values differ"):
        FITS[1]([traces, traces.take(ions=slice(None, None, -1))])


def test_the_other_kernels_take_traces(traces):
    assert_array_equal(mzkern.simplisma(traces, 2), mzkern.simplisma(traces.intensity, 2))
    assert mzkern.estimate_rank(traces) == mzkern.estimate_rank(traces.intensity)
    a = traces.intensity[:, :2]
    assert_array_equal(mzkern.nnls(a, traces)[0], mzkern.nnls(a, traces.intensity)[0])


def test_na_is_a_missing_value(traces):
    frame = traces.to_frame().convert_dtypes()
    frame.iloc[3, 2] = pd.NA
    plain = frame.to_numpy(float, na_value=np.nan)
    assert_array_equal(FITS[0](frame).spectra, FITS[0](plain).spectra)
    assert np.isnan(mzkern.correlate(frame, frame.iloc[:, 0]).lag).tolist().count(True) == 1
    with pytest.raises(ValueError, match="NaN"):
        FITS[1](frame)
    with pytest.raises(TypeError, match="real numbers"):
        FITS[0](frame.assign(name="text"))


def test_correlation_takes_the_masses_and_the_step_of_traces(traces):
    in_scans = mzkern.correlate(traces.intensity, 0).lag
    table = mzkern.correlate(traces, 0).to_frame()
    assert_array_equal(table["mz"], traces.mz)
    assert_allclose(table["lag"], 0.5 * in_scans)
    assert_array_equal(mzkern.correlate(traces, 0, dt=1.0).lag, in_scans)
    assert_array_equal(mzkern.correlate(traces.to_frame().T, 0, axis=1).mz, traces.mz)
    for threshold in (None, 0.5):
        pairs = mzkern.correlate_pairs(traces, threshold=threshold).to_frame()
        assert len(pairs) > 0
        assert_array_equal(pairs[["reference_mz", "mz"]], traces.mz[pairs[["reference", "ion"]]])
    with pytest.warns(mzkern.MzkernWarning, match="even spacing"):
        mzkern.correlate(traces.take(scans=np.r_[:10, 20:30]), 0)
    with pytest.raises(ValueError, match="axis must be 0"):
        mzkern.correlate(traces, 0, axis=1)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("at_once", [10, 10**6])
def test_correlate_takes_sparse_arrays(monkeypatch, axis, at_once):
    monkeypatch.setattr("mzkern.correlation._correlate._VALUES_AT_ONCE", at_once)
    data = np.random.default_rng(0).poisson(0.3, (40, 50))
    sparse = mzkern.correlate(scipy.sparse.coo_array(data), -2, axis=axis, lowpass=0.1)
    dense = mzkern.correlate(data, -2, axis=axis, lowpass=0.1)
    assert_array_equal(sparse.to_frame(), dense.to_frame())


@each_fit
@pytest.mark.parametrize("progress", [False, True])
def test_progress_is_shown_on_request(traces, fit, progress, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("mzkern._progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    fit(traces, progress=progress)
    assert ("0/4" in terminal.getvalue()) == progress
