"""The values expected on the public test data."""

import functools

import numpy as np
import pandas as pd
import pytest

from mzkern import MzkernWarning
from mzkern.io import read_run, read_traces
from mzkern.workflows.ambient import analyse
from reference.ambient_runs import ion_at


@pytest.fixture(scope="module")
def traces(data_dir):
    return functools.cache(lambda name, **how: read_traces(data_dir / "ambient" / name, **how))


def lags(result, *mz):
    return np.array([ion_at(result, value).lag_s for value in mz])


def test_flow_injection_lags(traces):
    result = analyse(traces("C100A.mzML"), reference=176.1182)
    assert lags(result, 177.1215) == pytest.approx(0, abs=0.2)
    assert lags(result, 272.2007, 273.2041) == pytest.approx(0, abs=0.5)
    assert lags(result, 293.0978, 294.1011) == pytest.approx(44.5, abs=2.5)
    for mz in (205.0747, 145.0172, 163.0277, 189.0971):
        assert ion_at(result, mz).background
        assert ion_at(result, mz).pearson < -0.8


def test_flow_injection_with_no_options(traces, data_dir):
    result = analyse(traces("C100A.mzML"))

    def background_among(mz):
        ppm = 1e6 * np.abs(result.mz / mz.to_numpy()[:, None] - 1)
        return result.background[ppm.argmin(axis=1)[ppm.min(axis=1) < 5]]

    labels = pd.read_csv(data_dir / "ambient/C100A_labels.csv").groupby("origin").mz
    background, sample = labels.get_group("background"), labels.get_group("sample")
    assert background_among(background).sum() >= 0.98 * len(background)
    assert (~background_among(sample)).sum() >= 0.95 * len(sample)
    spiked = background_among(pd.read_csv(data_dir / "ambient/plasMols.csv")["mass_M+H"])
    assert len(spiked) >= 39
    assert not spiked.any()
    assert not ion_at(result, 293.0978).background  # comes later than the window
    assert len(result.events) == 1  # the rise in the last seconds is none


@pytest.mark.parametrize("start", [20, 35])
def test_flow_injection_cropped_into_the_sample(traces, start):
    with pytest.warns(MzkernWarning, match="begin with the sample"):
        result = analyse(traces("C100A.mzML"), time_range=(start, None))
    assert [ion_at(result, mz).background for mz in (176.1182, 205.0747)] == [False, True]


@pytest.mark.parametrize("seconds", [(0, 16), (110, 170)])
def test_flow_injection_without_its_event(traces, seconds):
    with pytest.raises(ValueError, match="no sample event"):
        analyse(traces("C100A.mzML"), time_range=seconds)


@pytest.mark.parametrize("reference", [59.0486, None])
def test_breath(traces, reference):
    result = analyse(traces("ptr_breath.csv"), reference=reference)
    assert lags(result, 60.0510, 77.0578) == pytest.approx(0, abs=0.1)
    assert lags(result, 69.0687, 70.0712) == pytest.approx(0, abs=0.5)
    assert all(ion_at(result, mz).background for mz in (21.0214, 93.0659, 107.0822))
    assert len(result.events) == 2


def test_bread(traces):
    result = analyse(traces("dbdi_bread.csv"), reference=244.1332)
    assert lags(result, 260.1281, 276.1230, 292.1180) == pytest.approx(0, abs=13)
    assert (lags(result, 414.3214, 450.3214) < -600).all()


def test_lc_lags(traces):
    result = analyse(traces("LB12HL_AB.mzML.gz"), reference=118.0865)
    assert lags(result, 119.0898) == pytest.approx(0, abs=0.1)
    assert lags(result, 138.0548, 139.0520, 116.0707) == pytest.approx(
        [-100.8, -100.8, 93.9], abs=0.5
    )


def test_lc_groups_with_no_reference(data_dir):
    result = analyse(read_run(data_dir / "ambient/LB12HL_AB.mzML.gz"))
    ions = [ion_at(result, mz) for mz in (118.0865, 119.0898, 138.0548, 139.0520)]
    assert not any(ion.background for ion in ions)
    assert ions[0].group == ions[1].group != ions[2].group == ions[3].group


def test_polarity_switching_and_uneven_scans(traces):
    result = analyse(traces("S30657.mzML.gz", polarity="positive"), reference=118.0867)
    assert lags(result, 147.0766, 130.0502) == pytest.approx(213.3, abs=1)
    glutamine = [ion_at(result, mz).annotation for mz in (147.0766, 130.0502)]
    assert glutamine == ["[M+H]+", "[M+H-NH3]+"]


def matches(mz, wanted):
    nearest = np.abs(mz - wanted[:, None]).argmin(axis=1)
    is_there = np.abs(mz[nearest] / wanted - 1) < 5e-6
    return is_there, nearest[is_there]


@pytest.mark.filterwarnings("ignore:the run mixes kinds")
@pytest.mark.parametrize(
    "names",
    [
        ("C100B.mzML.gz", "C100A.mzML"),
        ("grass_30.mzML.gz", "grass_31.mzML.gz"),
        ("two_ranges_plasma_10.mzML.gz", "two_ranges_plasma_11.mzML.gz"),
    ],
    ids=lambda names: names[0],
)
def test_isotopes_are_kept_and_replicates_agree(traces, names):
    result, replicate = (analyse(traces(name)) for name in names)
    _, partners = matches(result.mz, result.mz[~result.background] + 1.003355)
    assert result.background[partners].mean() <= 0.08
    is_shared, twins = matches(replicate.mz, result.mz)
    assert (result.background[is_shared] == replicate.background[twins]).mean() >= 0.9
    assert result.background.mean() > 0.1  # keeping everything would pass the above
