"""What real sources and detectors do: brief dips, unequal amounts, drift and drop-outs."""

import numpy as np
import pytest

from mzkern import MzkernWarning, simulate
from mzkern.signals import IonTraces
from mzkern.workflows.ambient import analyse, compare
from reference.ambient_runs import TIME, ion_at, peak, run_of

STEADY = dict(zip(100.1 + 15.8 * np.arange(20), np.geomspace(1e3, 1e5, 20), strict=True))


def dipped(signal, *, flicker=0.0):
    time = np.arange(len(signal), dtype=float)
    source = np.random.default_rng(1).lognormal(0, flicker, len(time))
    rates = {195.0877: 1e6 * signal + 2e3, 196.0910: 1e5 * signal + 200, 138.0662: 3e5 * signal}
    return analyse(run_of({mz: source * x for mz, x in (rates | STEADY).items()}, time=time))


@pytest.mark.parametrize("flicker", [0, 0.15])
@pytest.mark.parametrize(
    ("shape", "period"),
    [
        (lambda x: np.exp(-0.5 * (x / 1.3) ** 2), 8),
        (lambda x: np.exp(-0.5 * (x / 2.1) ** 2), 12),
        (lambda x: 1.0 * (abs(x) <= 1), 6),
        (lambda x: 1.0 * (abs(x) <= 1), 70),
    ],
    ids=["3 scans", "5 scans", "square", "far apart"],
)
def test_twelve_brief_dips(shape, period, flicker):
    apexes = 13 + period * np.arange(12)
    result = dipped(
        shape(np.arange(apexes[-1] + 14)[:, None] - apexes).sum(axis=1), flicker=flicker
    )
    assert [event.apex for event in result.events] == pytest.approx(apexes, abs=1.5)
    assert result.background.tolist() == [False] * 3 + [True] * 20


@pytest.mark.parametrize("order", [1, -1])
def test_a_hundredfold_dilution_series(order):
    amounts = np.geomspace(1, 0.01, 5)[::order]
    signal = peak(30 + 40 * np.arange(5), 3, np.arange(230.0)[:, None]) @ amounts
    areas = compare(dipped(signal)).set_index("mz").filter(like="event_").loc[195.0877]
    np.testing.assert_allclose(areas, 1e6 * amounts * 3 * np.sqrt(2 * np.pi), rtol=0.05)


def test_a_flickering_event_is_one():
    assert len(dipped(peak(150, 30, np.arange(300.0)), flicker=0.5).events) == 1


def test_a_background_that_drifts_by_half():
    run = simulate.ambient_run(drift=0.5)
    result = analyse(run.traces)
    assert result.background[run.compound < 0].mean() >= 0.9
    assert result.background[run.compound >= 0].mean() <= 0.02
    assert len(result.events) == 1


def test_an_isotope_that_drops_out_follows_its_parent():
    rates = {200.1111: 1e5 * peak(40), 300.2222: 1e3 * peak(40), 301.2256: 0, 351.2256: 0}
    traces = run_of(rates)
    traces.intensity[[152, 159, 166], 2:] = [[100], [130], [110]]
    result = analyse(traces)
    assert result.background.tolist() == [False, False, False, True]
    assert result.annotation[2] == "isotope M+1 (13C) of 300.2222"
    assert analyse(traces, min_scans=5).background[2]


def test_an_isotope_that_only_crosses_the_limit_goes_with_its_parent():
    swell = 1 + 0.6 * peak(40) + 0.3 * np.sin(TIME / 3) * (TIME > 60)
    rates = {200.1111: 1e5 * peak(40), 300.2222: 2e4 * swell, 301.2256: 2e3 * swell}
    result = analyse(run_of(rates | {401.2256: 2e3 * swell}, limit=2900))
    assert ion_at(result, 301.2256).reason == "isotope of a background ion"
    assert not ion_at(result, 401.2256).background


def test_chance_neighbours_are_no_isotopes():
    rates = {200.1111: 1e5 * peak(40), 201.1145: 3e3, 300.2222: 1e6, 301.2256: 1e4 * peak(40)}
    assert analyse(run_of(rates)).background.tolist() == [False, True, True, False]


def test_an_infusion_needs_a_blank_run():
    sample = run_of(STEADY | {195.0877: 1e5, 196.0910: 1e4, 100.1: 2e4})
    with pytest.raises(ValueError, match=r"no sample event.*blank run"):
        analyse(sample)
    with pytest.warns(MzkernWarning, match="blank run alone decides"):
        result = analyse(sample, blank_run=run_of(STEADY, time=TIME[:5]))
    assert result.groups[0].spectrum.mz.tolist() == [100.1, 195.0877, 196.0910]
    assert result.areas()[0] == pytest.approx(1.9e4 * 120, rel=0.01)
    assert set(result.reason) == {"", "as high in the blank run"}


def test_a_small_event_does_not_hide_an_infusion():
    sample = run_of(STEADY | {195.0877: 1e6, 250.2222: 1e4 * peak(80)})
    with pytest.warns(MzkernWarning, match="begin with the sample"):
        result = analyse(sample, blank_run=run_of(STEADY))
    assert result.mz[~result.background].tolist() == [195.0877, 250.2222]


@pytest.mark.parametrize(
    ("blank", "message"),
    [
        (run_of({200.1111: 1e5 * peak(45)}), "no sample: no ion rises to 3 times"),
        (run_of(STEADY, polarity="negative"), "blank run has negative ions"),
        (IonTraces([100.0], [0.0], [[1.0]]), "blank run: too few scans"),
    ],
)
def test_a_blank_run_that_cannot_serve(blank, message):
    with pytest.raises(ValueError, match=message):
        analyse(run_of({200.1111: 1e5 * peak(40)}, polarity="positive"), blank_run=blank)
