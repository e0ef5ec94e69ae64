import dataclasses

import numpy as np
import pytest

from mzkern.signals import IonTraces
from mzkern.simulate import mobility_mixture
from mzkern.workflows.mobility import resolve, validate

BIN = 0.069


def with_matrix(truth, matrix):
    return dataclasses.replace(truth.traces, intensity=matrix)


@pytest.mark.parametrize(
    ("loss", "spread"), [(0.3, 0.0), (0.6, 0.0), (0.0, 0.5), (0.0, -1.5), (0.3, 0.8)]
)
def test_dead_time_and_arrival_by_mz_are_measured_and_split_nothing(loss, spread):
    truth = mobility_mixture(seed=1, isomers=1, dead_time=loss, arrival_spread=spread)
    result = resolve(truth.traces)
    (window,), (component,) = result.windows, result.components
    assert window.dead_time_loss == pytest.approx(loss, abs=0.07)
    assert window.arrival_spread == pytest.approx(spread * BIN, rel=0.15)
    recorded = truth.traces.intensity[:, truth.spectra[0] > 0].sum()
    assert component.intensity == pytest.approx(recorded, rel=0.02)


@pytest.mark.parametrize("detector", ["paralysable", "clipping"])
def test_other_laws_of_saturation_split_nothing(detector):
    truth = mobility_mixture(seed=1, isomers=1)
    arriving = truth.profiles @ truth.spectra
    random, top = np.random.default_rng(0), arriving.max()
    recorded = {
        "paralysable": random.poisson(arriving * np.exp(-0.4 * arriving / top)),
        "clipping": random.poisson(arriving).clip(max=0.3 * top),
    }[detector]
    assert len(resolve(with_matrix(truth, recorded)).components) == 1


def test_isomers_are_still_found_under_both_distortions():
    truth = mobility_mixture(seed=1, separation=0.6, dead_time=0.3, arrival_spread=0.8)
    result = resolve(truth.traces)
    assert len(result.components) == 2
    assert validate(result, {"a": truth.pure(0), "b": truth.pure(1)}).passed


def test_a_light_and_a_heavy_species_are_not_taken_for_arrival_by_mz():
    truth = mobility_mixture(seed=1, separation=0.5, shared=0)
    spectra = truth.spectra * [truth.traces.mz < 800, truth.traces.mz >= 800]
    result = resolve(with_matrix(truth, np.random.default_rng(0).poisson(truth.profiles @ spectra)))
    assert (len(result.components), result.windows[0].arrival_spread) == (2, 0)


@pytest.mark.parametrize(
    "case",
    [
        {"second": 0.1, "separation": 0.4},
        {"second": 1 / 30, "separation": 1.0},
        {"second": 0.1, "separation": 2.0, "shared": 40},
    ],
    ids=str,
)
def test_minor_isomers_come_out_whole(case):
    passes, amounts = 0, []
    for seed in range(5):
        truth = mobility_mixture(seed=seed, **case)
        result = resolve(truth.traces)
        passes += validate(result, {"major": truth.pure(0), "minor": truth.pure(1)}).passed
        amounts.append(result.components[-1].intensity / truth.pure(1).intensity.sum())
    assert passes >= 4
    assert np.median(amounts) == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("ignore:.*forced split")
def test_a_true_split_is_sure_and_a_forced_one_is_not():
    first, second = resolve(mobility_mixture(seed=1).traces).components
    assert (first.split_from, second.split_from) == (2, 1)
    assert min(first.confidence, second.confidence) > 0.99
    forced = resolve(mobility_mixture(seed=1, isomers=1).traces, n_components=2)
    assert max(component.confidence for component in forced.components) < 0.1


def test_a_profile_matrix_keeps_its_columns_and_lists_centroids():
    grid, peaks = np.arange(555, 562, 0.005), 556.2766 + 1.00335 * np.arange(5)
    spectrum = np.exp(-0.5 * ((grid[:, None] - peaks) / 0.015) ** 2) @ 0.3 ** np.arange(5)
    arriving = np.outer(5000 * np.exp(-0.5 * (np.arange(-8, 9) / 2) ** 2), spectrum)
    counts = np.random.default_rng(0).poisson(arriving / (1 + arriving / 4000))
    result = resolve(IonTraces(grid, np.arange(17), counts, axis_name="drift bin", axis_unit=""))
    np.testing.assert_allclose(result.spectra, [counts.sum(axis=0) / counts.sum()], atol=1e-3)
    np.testing.assert_allclose(result.to_columns("products")["mz"], peaks, atol=0.002)
    np.testing.assert_allclose(result.to_spectra()[0].mz, peaks, atol=0.002)


def test_measured_points_show_what_the_fit_does_not():
    truth = mobility_mixture(seed=1, separation=3)
    result = resolve(truth.traces)
    own = np.flatnonzero((truth.spectra[0] > 0) & (truth.spectra[1] == 0))
    spiked = truth.traces.intensity.copy()
    spiked[4, own[0]] += 5000
    misfit = dataclasses.replace(result, traces=with_matrix(truth, spiked)).measured_profiles()
    misfit -= result.profiles
    assert misfit[4, 0] == pytest.approx(5000, rel=0.1)
    assert np.sort(np.abs(misfit).ravel())[-2] < 500
    image = result.drift_map(50)
    assert image.intensity.shape == (18, 50)
    np.testing.assert_allclose(image.intensity.sum(axis=1), truth.traces.intensity.sum(axis=1))
