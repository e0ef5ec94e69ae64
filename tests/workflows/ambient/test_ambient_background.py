import pickle

import numpy as np
import pytest

from mzkern import MzkernWarning, simulate
from mzkern.signals import IonTraces
from mzkern.workflows.ambient import analyse, split_events
from reference.ambient_runs import TIME, ion_at, peak, run_of

SAMPLE = {200.1111: 1e5 * peak(40)}


def reason_of(rate, **options):
    return ion_at(analyse(run_of({**SAMPLE, 300.2222: rate}), **options), 300.2222).reason


@pytest.mark.parametrize(
    ("rate", "reason"),
    [
        (50 * peak(41), ""),
        (1e4 * peak(90), ""),  # far outside the window
        (1e4 * peak(12), ""),  # before the reference
        (1e4 + 5e3 * peak(40), ""),  # shares its m/z with a background ion
        (1e4, "no rise above the blank"),
        (1e4 * (1 + TIME / 150), "no rise above the blank"),
        (1e7 * (1 - 0.9 * peak(40, 5)), "falls when the sample comes"),
        (1e4 * (TIME > 4), "no rise above the blank"),  # a source that starts late
        (0.05, "rise within the noise"),
        (1e4 * (abs(TIME - 40) < 0.3), "seen in too few scans"),
    ],
)
def test_default_rule(rate, reason):
    assert reason_of(rate) == reason


def test_a_given_window_and_the_papers_rule_drop_a_late_ion():
    late = 1e4 * peak(70)
    assert reason_of(late, window=20) == reason_of(late, rule="paper") == "lag outside the window"
    assert reason_of(late, window=40) == reason_of(late, rule="paper", window=40) == ""


def test_a_weak_peak_of_a_few_scans_in_a_row_is_kept():
    traces = run_of({**SAMPLE, 300.2222: 0, 310.3333: 0})
    traces.intensity[400:406, 1] = [9, 14, 10, 15, 9, 11]
    traces.intensity[100::70, 2] = [9, 14, 10, 15, 9, 11]
    assert analyse(traces).background.tolist() == [False, False, True]


def test_constant_and_missing_values():
    traces = run_of({**SAMPLE, 300.2222: 0, 310.3333: 300 * peak(40)})
    traces.intensity[:, 1] = 7
    expected = analyse(traces).to_frame()
    assert expected.reason.tolist() == ["", "constant", ""]
    traces.intensity[traces.intensity == 0] = np.nan
    assert analyse(traces).to_frame().equals(expected)
    traces.intensity[8, 2] = np.inf
    with pytest.raises(ValueError, match=r"310\.3333 is infinite at 2 s"):
        analyse(traces)


def test_automatic_choices():
    choices = analyse(run_of({**SAMPLE, 100.0555: 1e7 * (1 - 0.9 * peak(40))})).choices
    assert choices.reference_mz == 200.1111
    assert choices.lowpass_hz == pytest.approx(0.25)
    assert choices.blank_s == pytest.approx((0, 32), abs=1)
    centred = peak(40) - peak(40).mean()
    first_zero = 0.25 * np.argmax(np.correlate(centred, centred, "full")[len(TIME) - 1 :] < 0)
    assert choices.window_s == pytest.approx(first_zero, abs=0.3)


def test_a_run_that_opens_with_the_sample():
    traces = run_of({200.1111: 1e5 * np.exp(-TIME / 8), 300.2222: 1e3 * (1 - 0.9 * peak(0, 10))})
    with pytest.warns(MzkernWarning, match="begin with the sample"):
        assert analyse(traces).background.tolist() == [False, True]
    assert analyse(traces, blank=(100, None)).background.tolist() == [False, True]


def test_a_run_that_opens_with_a_sample_which_the_background_dwarfs():
    rates = {200.1111: 1e4 * peak(-2, 5), 210.1111: 2e4 * peak(12), 300.2222: 1e7, 310.3333: 1e3}
    with pytest.warns(MzkernWarning, match="begin with the sample"):
        assert analyse(run_of(rates)).background.tolist() == [False, False, True, True]


def test_suppression_that_lasts_to_the_end_is_no_early_sample():
    on = TIME > 60
    rates = {200.1111: 1e5 * on, 300.2222: 1e5 * (1 - 0.9 * on), 310.3333: 1e7, 320.4444: 1e3}
    assert analyse(run_of(rates)).background.tolist() == [False, True, True, True]


@pytest.mark.parametrize(("start", "events"), [(118, 1), (100, 2)])
def test_a_brief_rise_at_the_very_end_is_no_event(start, events):
    traces = run_of({200.1111: 1e5 * peak(40, 8), 300.2222: 2e4 * (start < TIME)})
    assert len(analyse(traces).events) == events


def test_a_beam_that_is_blocked_later_is_no_blank():
    beam = 1 - 0.9 * (TIME > 90)
    traces = run_of({200.1111: beam * (1e4 + 1e5 * peak(40)), 300.2222: beam * 1e3})
    assert analyse(traces).background.tolist() == [False, True]


def test_a_faint_event_is_used_with_a_warning():
    with pytest.warns(MzkernWarning, match="faint"):
        result = analyse(run_of({200.1111: 1e4 + 2e4 * peak(40), 300.2222: 1e5}))
    assert result.background.tolist() == [False, True]


@pytest.mark.parametrize("seconds", [(0, 58), (100, 150)])
def test_flicker_and_lucky_noise_are_no_sample_event(seconds):
    with pytest.raises(ValueError, match="no sample event"):
        analyse(simulate.ambient_run().traces, time_range=seconds)


def test_uneven_unordered_scans_in_minutes():
    time = np.r_[np.arange(0, 50, 0.2), np.arange(50, 120, 0.6)][::-1]
    rates = {200.1111: 1e5 * peak(40, time=time), 300.2222: 1e4 * peak(70, time=time)}
    traces = run_of(rates, time=time)
    result = analyse(IonTraces(traces.mz, time / 60, traces.intensity, axis_unit="min"))
    assert result.choices.resampled
    assert result.correlation.lag[1] == pytest.approx(30, abs=0.1)
    lags, values = result.correlograms([1])
    assert lags[values.argmax()] == pytest.approx(30, abs=0.2)


def test_events_are_split_and_analysed_apart():
    rates = {200.1111: 1e5 * (peak(30) + peak(90) / 2), 300.2222: 1e4 * peak(91), 310.3333: 1e4}
    result = analyse(run_of(rates))
    assert [event.apex for event in result.events] == pytest.approx([30, 90], abs=0.5)
    first, second = (analyse(part) for part in split_events(result))
    assert first.background.tolist() == [False, True, True]
    assert second.background.tolist() == [False, False, True]
    assert len(first.traces.axis) + len(second.traces.axis) == len(TIME)
    assert len(analyse(run_of(rates), time_range=(60, None)).events) == 1


def test_threshold_and_intensity():
    traces = run_of({**SAMPLE, 300.2222: 100 * peak(40)})
    assert analyse(traces, threshold=50).mz.tolist() == [200.1111]
    assert analyse(traces).intensity == pytest.approx(traces.intensity.mean(axis=0))
    highest = analyse(traces, intensity="max").groups[0].spectrum.intensity
    assert highest == pytest.approx(traces.intensity.max(axis=0))


@pytest.mark.parametrize(
    ("given", "meant"), [(200, 200.1111), (200.3, 200.3003), (200.1121, 200.1111)]
)
def test_a_reference_is_read_to_its_own_precision(given, meant):
    traces = run_of({**SAMPLE, 200.3003: 1e3 * peak(45)})
    assert analyse(traces, reference=given).choices.reference_mz == meant


def test_a_reference_without_an_event_is_doubted():
    with pytest.warns(MzkernWarning, match="300.2222 shows no sample event"):
        result = analyse(run_of({300.2222: 1e4, 310.3333: 1e3}), reference=300.2222)
    assert result.background.tolist() == [False, True]


def test_a_blank_run_has_no_sample_event():
    levels = np.geomspace(0.02, 1e5, 500)
    with pytest.raises(ValueError, match="no sample event"):
        analyse(run_of(dict(zip(100.1234 + np.arange(500), levels, strict=True))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": 250.1234}, r"250\.1234 is not in the run; .* 200\.1111, 300\.2222"),
        ({"reference": 300.2222}, "seen in only 0 scans"),
        ({"time_range": (39, 40)}, "too few scans to correlate: 5 between 39 and 40 s"),
        ({"blank": (200, 300)}, "blank must hold"),
        ({"threshold": 1e9}, "no ion reaches the threshold"),
        ({"window": 0}, "window"),
        ({"lowpass": -1}, "lowpass"),
        ({"rule": "mine"}, "rule"),
        ({"symmetry_threshold": 0.2}, "symmetry_threshold applies only"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        analyse(run_of({**SAMPLE, 300.2222: 0}), **options)


def test_result_pickles_and_has_a_short_repr():
    result = analyse(run_of({**SAMPLE, 300.2222: 1e4}))
    assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())
    assert repr(result) == "AmbientResult(2 ions, 1 background, 1 groups)"
