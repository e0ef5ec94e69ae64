import dataclasses
import pickle

import numpy as np
import pytest

from mzkern import MzkernWarning, io
from mzkern.signals import IonTraces
from mzkern.simulate import mobility_mixture
from mzkern.workflows.mobility import resolve, spectral_match, validate

BIN = 0.069


def verdicts(truth, result):
    return validate(result, {str(k): truth.pure(k) for k in range(truth.isomers)}).verdicts


def drift(matrix, mz=None):
    mz = 100.0 + np.arange(matrix.shape[1]) if mz is None else mz
    return IonTraces(mz, np.arange(len(matrix)), matrix, axis_name="drift bin", axis_unit="")


def gaussians(bins, centres, sigmas):
    profiles = np.exp(-0.5 * ((np.arange(bins)[:, None] - np.asarray(centres)) / sigmas) ** 2)
    return profiles / profiles.sum(axis=0)


def own_spectra(random, species, ions=30, counts=3000):
    return np.kron(np.eye(species), np.ones(ions)) * counts * random.lognormal(size=species * ions)


@pytest.fixture(scope="module")
def pair():
    return mobility_mixture(seed=1)


@pytest.mark.parametrize(
    "case",
    [
        {"separation": 0.4},
        {"separation": 4.0},
        {"gain": 17.3},
        {"gain": 1e-6},
        {"sigma": 0.8, "separation": 0.5},
        {"sigma": 8.0, "separation": 4.0, "bins": 72},
        {"tailing": 2.5, "bins": 30},
        {"counts": 1e8},
    ],
    ids=str,
)
def test_two_isomers_need_no_settings(case):
    truth = mobility_mixture(seed=2, **case)
    result = resolve(truth.traces)
    assert len(result.components) == 2
    np.testing.assert_allclose(result.apexes, truth.apexes, atol=0.1 * case.get("sigma", 2) * BIN)
    assert min(verdict.match for verdict in verdicts(truth, result)) > 0.85


@pytest.mark.parametrize("gain", [0.01, 1.0, 40.0])
def test_the_gain_is_read_from_the_noise(gain):
    (window,) = resolve(mobility_mixture(gain=gain).traces).windows
    assert window.gain == pytest.approx(gain, rel=0.25)


@pytest.mark.parametrize("tailing", [0.0, 1.0])
def test_isomers_among_nine_other_species(tailing):
    truth = mobility_mixture(seed=2, background=9, tailing=tailing)
    result = resolve(truth.traces, low_energy=truth.low_energy)
    assert len(result.components) == 11
    assert result.windows[0].method == "shapes"
    assert result.windows[0].asymmetry == pytest.approx(1 + 0.1 * tailing, abs=0.03)
    assert result.windows[0].shift == pytest.approx(2.5 * BIN, abs=0.2 * BIN)
    for verdict in verdicts(truth, result):
        assert verdict.passed
        assert result.components[verdict.component - 1].precursor_mz == truth.precursor_mz[0]


@pytest.mark.parametrize("noise", ["none", "baseline", "offset", "gaussian"])
def test_other_kinds_of_noise_add_no_components(pair, noise):
    random, mean = np.random.default_rng(0), pair.profiles @ pair.spectra
    matrix = {
        "none": mean,
        "baseline": random.poisson(mean + 20),
        "offset": random.poisson(mean) + 1e4,
        "gaussian": random.poisson(mean) + random.normal(0, 5, mean.shape),
    }[noise]
    result = resolve(dataclasses.replace(pair.traces, intensity=matrix))
    assert len(result.components) == 2
    assert all(verdict.match > 0.9 for verdict in verdicts(pair, result))


def test_fragments_shared_in_one_ratio_are_no_third_species():
    truth = mobility_mixture(seed=0)
    spectra = truth.spectra.copy()
    shared = spectra.all(axis=0)
    spectra[1, shared] = spectra[0, shared]
    result = resolve(drift(np.random.default_rng(0).poisson(truth.profiles @ spectra)))
    assert len(result.components) == 2
    assert min(map(spectral_match, result.spectra, spectra)) > 0.9


def test_a_shoulder_with_the_same_spectrum_stays_in_its_component():
    random = np.random.default_rng(0)
    profiles = gaussians(40, [12, 22, 26], 2.0) @ [[1, 0], [0, 0.7], [0, 0.3]]
    result = resolve(drift(random.poisson(profiles @ own_spectra(random, 2))))
    found = result.profiles / result.profiles.sum(axis=0)
    np.testing.assert_allclose(found, profiles, atol=0.01)


def test_free_profiles_are_chosen_where_no_one_shape_fits():
    random = np.random.default_rng(0)
    profiles = gaussians(30, [10, 15], 2.0)
    profiles[:, 1] = np.convolve(profiles[:, 1], np.exp(-np.arange(30) / 4) / 4)[:30]
    spectra = own_spectra(random, 2) + 0.3 * own_spectra(random, 2)[::-1] * (np.arange(60) % 2)
    result = resolve(drift(random.poisson(profiles @ spectra)), n_components=2)
    assert result.windows[0].method != "shapes"
    assert min(map(spectral_match, result.spectra, spectra)) > 0.95


def test_one_species_is_left_whole_and_a_forced_split_warns():
    truth = mobility_mixture(seed=3, isomers=1)
    assert len(resolve(truth.traces).components) == 1
    with pytest.warns(MzkernWarning, match="a single species; the forced split into 2"):
        assert len(resolve(truth.traces, n_components=2).components) == 2


def test_fewer_components_than_species_are_given_as_asked():
    assert len(resolve(mobility_mixture(background=2).traces, n_components=3).components) == 3


@pytest.mark.parametrize("method", ["simplisma", "als", "shapes"])
def test_each_solver_resolves_an_easy_pair(method):
    truth = mobility_mixture(seed=4, separation=3)
    result = resolve(truth.traces, method=method)
    assert result.windows[0].method == method
    assert all(verdict.passed for verdict in verdicts(truth, result))
    residual = truth.traces.intensity - result.profiles @ result.spectra
    lack_of_fit = 100 * np.linalg.norm(residual) / np.linalg.norm(truth.traces.intensity)
    assert result.windows[0].lack_of_fit == pytest.approx(lack_of_fit)
    assert lack_of_fit < 5


def test_the_unresolved_mixture_fails_the_papers_tests(pair):
    first, second = verdicts(pair, resolve(pair.traces, n_components=1))
    assert {first.component, second.component} == {1, None}
    assert not (first.passed and second.passed)


def test_a_reference_needs_neither_the_same_bins_nor_the_same_channels(pair):
    pure = pair.pure(0).take(scans=slice(2, None), ions=pair.spectra[0] > 0)
    late = dataclasses.replace(pure, mz=pure.mz * (1 + 1e-5), axis=pure.axis + 1.6 * BIN)
    (verdict,) = validate(resolve(pair.traces), {"late": late}).verdicts
    assert verdict.match > 0.9
    assert verdict.apex_error_bins == pytest.approx(-1.6, abs=0.1)
    assert not verdict.passed


def test_windows_follow_the_low_energy_apexes_less_the_shift():
    random = np.random.default_rng(0)
    centres, sigmas = np.array([40.0, 41.0, 120.0, 170.0]), np.array([1.6, 1.6, 2.4, 2.8])
    spectra, precursors = own_spectra(random, 4), np.zeros((4, 120))
    precursors[[0, 1, 2], [0, 0, 60]] = 1e5  # the last species has no precursor
    spectra[1, 0] = 2000
    high = drift(random.poisson(gaussians(200, centres, sigmas) @ spectra + 0.05))
    low = drift(random.poisson(gaussians(200, centres + 3, sigmas) @ precursors + 0.05))
    result = resolve(high, low_energy=low)
    np.testing.assert_allclose(result.apexes, centres[:3], atol=0.1)
    np.testing.assert_allclose([(w.low + w.high) / 2 for w in result.windows], [40.5, 120], atol=1)
    assert [component.precursor_mz for component in result.components] == [100, 100, 160]
    np.testing.assert_allclose(resolve(high).apexes, centres, atol=0.1)


def test_spikes_far_from_the_peaks_get_no_window():
    random = np.random.default_rng(0)
    matrix = random.poisson(gaussians(120, [20, 24], 2.0) @ own_spectra(random, 2))
    matrix[50:] += 200 * (random.random((70, 60)) < 0.03)
    np.testing.assert_allclose(resolve(drift(matrix)).apexes, [20, 24], atol=0.1)


def test_a_long_stretch_is_cut_without_losing_or_doubling_a_species():
    random = np.random.default_rng(0)
    centres = np.arange(8.0, 150.0, 7.3)
    spectra = own_spectra(random, len(centres), ions=6)
    result = resolve(drift(random.poisson(gaussians(160, centres, 1.5) @ spectra)))
    assert len(result.windows) > 1
    np.testing.assert_allclose(result.apexes, centres, atol=0.1)


@pytest.mark.parametrize(
    ("separation", "with_standard", "is_flagged"),
    [(0.0, False, False), (3.0, False, True), (0.0, True, False), (1.5, True, True)],
)
def test_a_precursor_too_wide_for_one_species_is_flagged(separation, with_standard, is_flagged):
    random = np.random.default_rng(0)
    profiles = gaussians(24, [10, 10 + separation], 2.0)
    high = drift(random.poisson(profiles @ own_spectra(random, 2)))
    low = drift(random.poisson(1e5 * profiles.sum(axis=1, keepdims=True)), [500.0])
    (peak,) = resolve(high, low_energy=low, peak_sigma=2.0 if with_standard else None).peaks
    assert peak.too_wide == is_flagged


def test_order_of_rows_and_missing_values_change_nothing(pair):
    matrix = np.where(pair.traces.intensity > 0, pair.traces.intensity, np.nan)
    flipped = dataclasses.replace(pair.traces, axis=pair.traces.axis[::-1], intensity=matrix[::-1])
    np.testing.assert_allclose(resolve(flipped).apexes, resolve(pair.traces).apexes)


def test_result_pickles_and_lists_each_product_with_its_share(pair):
    result = pickle.loads(pickle.dumps(resolve(pair.traces, low_energy=pair.low_energy)))
    products = result.to_frame("products")
    assert set(products["precursor_mz"]) == {pair.precursor_mz[0]}
    np.testing.assert_allclose(products.groupby("mz")["share"].sum(), 1)
    np.testing.assert_allclose(products.groupby("component")["intensity"].sum(), [1e5, 7.5e4], 0.05)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"windows": [(5, 6)]}, "the window 5 to 6 lies outside the data"),
        ({"windows": [(2.5, 2.6)]}, "holds 1 drift bins"),
        ({"windows": [(3, 2)]}, "must start below its end"),
        ({"windows": (2, 3)}, "windows must be a list"),
        ({"n_components": 19}, "19 components are more than the 18 bins"),
        ({"method": "nmf"}, "method must be one of"),
    ],
)
def test_impossible_requests_say_why(pair, settings, cause):
    with pytest.raises(ValueError, match=cause):
        resolve(pair.traces, **settings)


def test_data_without_mobility_or_without_peaks_is_refused(pair):
    with pytest.raises(ValueError, match="no ion mobility data"):
        resolve(dataclasses.replace(pair.traces, axis_name="time", axis_unit="s"))
    for mean in (0.0, 0.05, 30.0):
        noise = drift(np.random.default_rng(0).poisson(mean, (40, 3000)))
        with pytest.raises(ValueError, match="above the noise"):
            resolve(noise)
        with pytest.raises(ValueError, match="above the noise"):
            resolve(noise, windows=[(5, 25)])


@pytest.fixture(scope="module")
def peptides(data_dir):
    return io.read_traces(data_dir / "unmixing/peptides_mobility.npz")


def envelope(mz, first):
    return (mz > first - 0.2) & (mz < first + 2.2)


def cosine(a, b):
    return a @ b / np.linalg.norm(a) / np.linalg.norm(b)


def test_two_saturated_peptides(peptides):
    part = peptides.take(scans=slice(110, 128))
    part = part.take(ions=envelope(part.mz, 530.788) | envelope(part.mz, 523.775))
    result = resolve(part)
    np.testing.assert_allclose(result.apexes, [116.85, 120.29], atol=0.1)
    for spectrum, first in zip(result.spectra, (530.788, 523.775), strict=True):
        assert cosine(spectrum, part.intensity.sum(axis=0) * envelope(part.mz, first)) > 0.99


def test_envelopes_stay_whole_among_all_channels(peptides):
    result = resolve(peptides, windows=[(98, 146)])
    assert result.windows[0].saturated
    intensities = result.spectra * result.profiles.sum(axis=0)[:, None]
    for first, apex in ((432.9, 108.5), (523.775, 120.29), (600.33, 124.8), (712.2, 129.1)):
        held = intensities[:, envelope(peptides.mz, first)].sum(axis=1)
        assert held.max() > 0.8 * held.sum()
        assert result.apexes[held.argmax()] == pytest.approx(apex, abs=0.3)


@pytest.mark.filterwarnings("ignore:.*forced split")
@pytest.mark.parametrize("seed", [1033, 1080])
def test_an_isomer_a_tenth_of_a_bin_from_another_species(seed):
    truth = mobility_mixture(seed=seed, background=9)
    assert np.abs(truth.apexes[2:] - truth.apexes[1]).min() < 0.12 * BIN
    assert all(v.passed for v in verdicts(truth, resolve(truth.traces, n_components=11)))


def test_a_broad_saturated_envelope_is_one_component(peptides):
    part = peptides.take(scans=slice(126, 150), ions=np.abs(peptides.mz - 769) < 8)
    assert len(resolve(part).components) == 1
