import numpy as np
import pytest

from mzkern import Formula, MzkernWarning
from mzkern.io import read_calibrants, read_peaks
from mzkern.signals import PeakList
from mzkern.simulate import deposit
from mzkern.workflows.sims import analyse, calibrate, calibrate_on_series, rank_formulas

BROAD = "C1-90 H0-200 N0-4 O0-30 S0-2 P0-1"


@pytest.fixture(scope="module")
def uncalibrated(data_dir):
    peaks = read_peaks(data_dir / "formula/ESI_NEG_SRFA_UnCal_Unassign.csv")
    return peaks, read_calibrants(data_dir / "formula/SRFA.ref")


def errors_at(calibrants, peaks, calibration):
    """The error of the nearest peak, for each calibrant with a peak in the uncorrected drift."""
    before = (peaks.mz[:, None] / calibrants - 1) * 1e6
    after = (calibration.apply(peaks.mz)[:, None] / calibrants - 1) * 1e6
    return np.abs(after).min(axis=0)[((before > 0) & (before < 10)).any(axis=0)]


@pytest.mark.parametrize("half", [0, 1])
def test_calibrants_left_out_of_the_fit(uncalibrated, half):
    peaks, calibrants = uncalibrated
    errors = errors_at(calibrants[1 - half :: 2], peaks, calibrate(peaks, calibrants[half::2]))
    assert len(errors) >= 14
    assert np.median(errors) < 0.6


def test_own_series_find_the_same_scale(uncalibrated):
    peaks, calibrants = uncalibrated
    calibration = calibrate_on_series(peaks, BROAD, charge=-1)
    assert np.median(errors_at(calibrants, peaks, calibration)) < 0.6


def test_masses_that_are_not_in_the_sample_are_refused(uncalibrated):
    peaks, calibrants = uncalibrated
    strangers = calibrants * (
        1 + 1e-6 * np.random.default_rng(0).uniform(-400, 400, len(calibrants))
    )
    with pytest.raises(ValueError, match="agree on no single"):
        calibrate(peaks, strangers, window_ppm=200)


@pytest.mark.parametrize(("offset", "slope", "curve"), [(0, 0, 0), (-12, 10, 0), (6, -4, 6)])
def test_drift_is_recovered_without_calibrants(offset, slope, curve):
    peaks = deposit(scans=20).traces.mean_spectrum()
    drift = offset + slope * peaks.mz / 1000 + curve * (peaks.mz / 1000) ** 2
    drifted = PeakList(peaks.mz * (1 + 1e-6 * drift), peaks.intensity)
    result = analyse(drifted, charge=-1, classes=["sulfonates", "organics"], recalibrate="series")
    misses = np.abs(result.assignments.calibration.error_ppm(drifted.mz) - drift)
    assert np.quantile(misses, 0.9) < 0.3


def test_outliers_and_absent_calibrants_are_left_out():
    true = np.linspace(100, 900, 21)
    error = 3 + true / 200 + np.random.default_rng(0).normal(0, 0.1, 21)
    error[[2, 11, 20]] += [6, -9, 4]
    calibration = calibrate(PeakList(true * (1 + 1e-6 * error), np.ones(21)), [*true, 1234.5])
    assert list(np.flatnonzero(~calibration.used)) == [2, 11, 20]
    np.testing.assert_allclose(calibration.error_ppm([100, 500, 900]), [3.5, 5.5, 7.5], atol=0.15)
    assert calibration.error_ppm(5000) == calibration.error_ppm(9000) < 10
    assert calibration.held_out_ppm < 0.15


def test_one_lock_mass_shifts_the_scale_and_mz_stays_as_measured():
    true = np.array([Formula(ion, -1).mz for ion in ("C16H31O2", "C18H29O3S")])
    measured = true * (1 + 8e-6)
    table = (
        rank_formulas(measured, "C H O0-3 S0-1", charge=-1, recalibrate=true[:1]).first().to_frame()
    )
    assert list(table["formula"]) == ["C16H31O2", "C18H29O3S"]
    assert list(table["mz"]) == list(measured)
    np.testing.assert_allclose(table["recalibrated_mz"], true, rtol=1e-12)
    assert table["error_ppm"].abs().max() < 1e-4


def test_too_little_to_go_by():
    peaks = PeakList([200.001, 300.0], [1, 1])
    with pytest.raises(ValueError, match="none of the 1 calibrants is within 20 ppm"):
        calibrate(peaks, [250.0])
    with pytest.warns(MzkernWarning, match="only 1 of 3"):
        calibrate(peaks, [200.0, 250.0, 400.0])
    with pytest.raises(ValueError, match="fewer than 6 peaks"):
        calibrate_on_series(peaks, "C H O")
    with pytest.raises(ValueError, match="calibrants"):
        calibrate(peaks, [np.nan])


def test_a_scale_that_is_off_by_far_more_than_the_window_is_refused(data_dir, uncalibrated):
    peaks = read_peaks(data_dir / "formula/ESI_NEG_ESFA.ascii")  # about 900 ppm
    with pytest.raises(ValueError, match="agree on no single"):
        calibrate_on_series(peaks, BROAD, charge=-1)
    with pytest.warns(MzkernWarning, match="may be chance"):
        calibrate_on_series(peaks, "C H O", charge=-1)
    with pytest.raises(ValueError, match="window"):
        calibrate(peaks, uncalibrated[1])
