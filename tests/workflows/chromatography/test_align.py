import dataclasses

import numpy as np
import pytest

from mzkern import MzkernWarning
from mzkern.signals import IonTraces
from mzkern.simulate import chromatographic_run
from mzkern.workflows.chromatography import align, deconvolve

TIME = np.arange(0, 300, 0.5)
MZ = 150.05 + 31.07 * np.arange(8)


def run_with(heights, shift=0.0, **options):
    """Each ion is one compound."""
    profiles = np.exp(-0.5 * ((TIME[:, None] - shift - 30 * np.arange(1, 9)) / 2) ** 2)
    counts = np.random.default_rng(int(shift)).poisson(profiles * heights + 100)
    return deconvolve(IonTraces(MZ, TIME, counts, polarity="positive"), **options)


@pytest.mark.parametrize("ionisation", ["soft", "ei"])
def test_drift_of_several_widths_is_corrected(ionisation):
    options = {"compounds": 25, "drift": 15, "size_range": 30, "background_ions": 10}
    truths = [chromatographic_run(replicate=n, ionisation=ionisation, **options) for n in range(3)]
    study = align([truth.run for truth in truths])
    apex = np.median([truth.apex for truth in truths], axis=0)
    rows = np.abs(study.apex - apex[:, None]).argmin(axis=1)
    errors = study.areas[rows] / np.transpose([truth.area for truth in truths]) - 1
    assert np.mean(np.abs(errors).max(axis=1) < 0.15) >= 0.8
    assert len(study) <= 27


def test_a_gap_is_filled_from_the_signal_and_a_lone_compound_stays():
    full, faint = np.full(8, 1e5), np.array([1e5, 1e5, 0, 1e5, 1e5, 500, 1e5, 1e5])
    study = align({"a": run_with(full), "b": run_with(faint, 12, min_quality=0.999)})
    assert study.filled.tolist() == [[False, bool(height < 1e5)] for height in faint]
    np.testing.assert_allclose(study.areas[:, 1] / 5.013, faint, rtol=0.05, atol=25)
    assert list(study.to_frame()) == ["compound", "apex_s", "base_peak_mz", "a", "b"]
    np.testing.assert_allclose([spectrum.time for spectrum in study.to_spectra()], study.apex)


def test_a_blank_joins_a_study_with_a_warning():
    with pytest.warns(MzkernWarning, match="no chromatographic peak"):
        blank = run_with(np.zeros(8))
    with pytest.warns(MzkernWarning, match="run 1 has too few compounds"):
        study = align([blank, run_with(np.full(8, 1e5))])
    assert study.filled[:, 0].all()
    assert study.areas[:, 0].max() < 1e-3 * study.areas[:, 1].min()


def test_polarities_do_not_mix():
    run = run_with(np.full(8, 1e5))
    with pytest.raises(ValueError, match="mixes polarities: run 1 is positive and run 2 is neg"):
        align([run, dataclasses.replace(run, polarity="negative")])
