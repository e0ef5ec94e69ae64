import numpy as np
import pytest

from mzkern import MzkernWarning
from mzkern.signals import IonTraces, Run, Scan
from mzkern.simulate import chromatographic_run, coelution
from mzkern.workflows.chromatography import deconvolve, is_whole_chromatogram
from reference.chromatography import recovery

TIME = np.arange(0, 120, 0.25)
ISOTOPES = np.array([301.1410, 302.1444, 303.1477])


def peak(centre, sigma=1.0, tail=0.0):
    shape = np.exp(-0.5 * ((TIME - centre) / sigma) ** 2)
    if tail:
        shape = np.convolve(shape, np.exp(-TIME / tail))[: len(TIME)]
    return shape / shape.max()


def counted(mz, mean):
    return IonTraces(mz, TIME, np.random.default_rng(0).poisson(mean).astype(float))


def fragments(seed):
    rng = np.random.default_rng(seed)
    return rng.lognormal(0, 1, 80) * (rng.random(80) < 0.5)


def cosine(first, second):
    return first @ second / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("second", [1.0, 0.05])
def test_fragments_are_split_between_compounds_one_sigma_apart(second):
    spectra = 3e4 * np.array([fragments(1), second * fragments(2)])
    profiles = np.transpose([peak(60), peak(61)])
    found = deconvolve(counted(41.0 + np.arange(80), profiles @ spectra + 5))
    assert found.metadata["ionisation"] == "ei"
    np.testing.assert_allclose(found.apex, [60, 61], atol=0.1)
    assert min(map(cosine, found.spectra.toarray(), spectra)) > 0.99
    true_areas = 0.25 * profiles.sum(axis=0) * spectra.sum(axis=1)
    np.testing.assert_allclose(found.area, true_areas, rtol=0.1)


def test_isomers_with_one_spectrum_stay_two():
    found = deconvolve(counted(ISOTOPES, np.outer(3 * peak(50) + 5 * peak(53.5), [2e4, 4e3, 4e2])))
    np.testing.assert_allclose(found.apex, [50, 53.5], atol=0.15)
    np.testing.assert_allclose(found.area / found.area.sum(), [0.375, 0.625], atol=0.03)
    assert found.annotations[1].startswith("isotope M+1")


@pytest.mark.parametrize("scans_a_sigma", [30, 60, 250])
def test_finely_sampled_peaks_keep_their_apexes_and_areas(scans_a_sigma):
    time = np.arange(0, 60, 1 / scans_a_sigma)
    profiles = np.exp(-0.5 * (time[:, None] - [20, 35]) ** 2)
    spectra = 3e3 * np.array([fragments(1), fragments(2)])
    counts = np.random.default_rng(0).poisson(profiles @ spectra + 5).astype(float)
    found = deconvolve(IonTraces(41.0 + np.arange(80), time, counts))
    np.testing.assert_allclose(found.apex, [20, 35], atol=0.02)
    np.testing.assert_allclose(found.area, np.sqrt(2 * np.pi) * spectra.sum(axis=1), rtol=0.02)


def test_a_tailing_peak_stays_one():
    mean = np.outer(peak(40, tail=3), [1e6, 2e5, 2e4])
    found = deconvolve(counted(ISOTOPES, mean + 30))
    assert found.area == pytest.approx([0.25 * mean.sum()], rel=0.03)


def test_a_clipped_peak_stays_one_and_gets_its_top_back():
    traces = counted(ISOTOPES, np.outer(peak(40), [1e6, 2e5, 2e4]))
    found = deconvolve(IonTraces(ISOTOPES, TIME, np.minimum(traces.intensity, 3e5)))
    np.testing.assert_allclose(found.spectra.toarray(), [[1e6, 2e5, 2e4]], rtol=0.03)
    assert found.clipped.tolist() == [True, False, False]


def test_a_peak_that_dead_time_flattens_stays_one():
    mean = np.outer(peak(40, tail=0.5), 1e5 * fragments(1))
    assert len(deconvolve(counted(41.0 + np.arange(80), mean / (1 + mean / 2e5)))) == 1


def test_the_skew_of_a_scanning_analyser_is_taken_out():
    mz = 41.0 + 5 * np.arange(80)
    late = 0.22 * (mz - mz.mean()) / np.ptp(mz)
    mean = np.transpose([peak(40 + shift, 0.35) for shift in late]) * 1e5 * fragments(1)
    found = deconvolve(counted(mz, mean))
    assert len(found) == 1
    assert found.metadata["skew_s_per_mz"] == pytest.approx(0.22 / np.ptp(mz), rel=0.2)


def test_a_simulated_run_is_recovered_and_modelled():
    truth = chromatographic_run(compounds=40, seconds=400, background_ions=30)
    found = deconvolve(truth.run)
    result = recovery(truth, found, da=0.01)
    assert result["is_right"][result["sigmas_apart"] >= 1].mean() >= 0.95
    assert len(found) <= 41
    assert found.metadata["peak_width_s"] == pytest.approx(5.1, rel=0.15)
    tallest = int(np.argmax(found.height * ~found.to_frame()["saturated"]))
    measured = found.measured(tallest, ions=1)
    assert measured.intensity.max() == pytest.approx(found.spectra[[tallest]].max(), rel=0.05)


def test_a_blank_has_no_compounds_and_says_so():
    with pytest.warns(MzkernWarning, match="no chromatographic peak"):
        found = deconvolve(chromatographic_run(compounds=0, seconds=300).run)
    assert (len(found), len(found.to_frame()), found.to_spectra()) == (0, 0, [])


@pytest.mark.filterwarnings("ignore:no chromatographic peak")
@pytest.mark.parametrize("kind", ["normal", "exponential"])
def test_dense_noise_with_drop_outs_gives_next_to_no_compounds(kind):
    rng = np.random.default_rng(0)
    noise = getattr(rng, kind)(size=(len(TIME), 100)) * (rng.random((len(TIME), 100)) < 0.6)
    assert len(deconvolve(IonTraces(41.0 + np.arange(100), TIME, noise))) <= 2


def test_minutes_and_the_order_of_scans_do_not_matter():
    traces = counted(ISOTOPES, np.outer(peak(40), [1e4, 2e3, 2e2]))
    turned = IonTraces(ISOTOPES, TIME[::-1] / 60, traces.intensity[::-1], axis_unit="min")
    np.testing.assert_allclose(deconvolve(turned).area, deconvolve(traces).area)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (IonTraces([100.0], np.arange(20), np.ones((20, 1)), axis_unit="nm"), "no time axis"),
        (Run([Scan(np.array([100.0]), np.array([5.0]))] * 20), "no time axis"),
        (IonTraces([100.0], np.arange(20), np.zeros((20, 1))), "no peaks"),
        (IonTraces([100.0], np.arange(3), np.ones((3, 1))), "too few scans"),
        (IonTraces([100.0], np.arange(9), np.full((9, 1), np.inf)), "infinite"),
    ],
)
def test_what_is_no_chromatogram_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        deconvolve(data)


def test_a_whole_chromatogram_is_told_from_one_cluster():
    truth = chromatographic_run(compounds=20, background_ions=0, noise_peaks=0)
    whole = IonTraces(truth.mz, truth.axis, (truth.profiles @ truth.spectra).toarray())
    assert is_whole_chromatogram(whole)
    assert not is_whole_chromatogram(coelution().traces)
