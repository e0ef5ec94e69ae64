import tracemalloc

import numpy as np
import pytest

from mzkern import MzkernWarning, simulate
from mzkern.signals import IonTraces
from mzkern.workflows.ambient import analyse
from reference.ambient_runs import TIME, ion_at, peak, run_of

CARBARYL = {
    145.0648: (1.2, ""),
    146.0681: (0.13, "isotope M+1 (13C) of 145.0648"),
    202.0863: (1.0, "[M+H]+"),
    203.0896: (0.13, "isotope M+1 (13C) of 202.0863"),
    204.0930: (0.008, "isotope M+2 (13C2) of 202.0863"),
    219.1128: (0.4, "[M+NH4]+"),
    403.1652: (0.01, "[2M+H]+"),
}


def groups_of(*rates, limit=0, **options):
    mz = 200.1234 + 7.3 * np.arange(len(rates))
    return analyse(run_of(dict(zip(mz, rates, strict=True)), limit=limit), **options).group.tolist()


@pytest.mark.parametrize("grouping", ["pairs", "lag"])
def test_a_lag_of_one_scan_parts_groups(grouping):
    rates = 1e5 * peak(40), 1e4 * peak(40), 5e4 * peak(40.25), 2e4 * peak(40.25)
    assert groups_of(*rates, grouping=grouping) == [1, 1, 2, 2]


def test_lags_on_either_side_of_half_a_scan_stay_together():
    rates = 1e6 * peak(40), 1e5 * peak(45.115), 1e5 * peak(45.135)
    assert groups_of(*rates, grouping="lag") == [1, 2, 2]


def test_shape_parts_ions_of_equal_lag():
    rates = 1e5 * peak(40), 1e4 * peak(40, 4)
    assert groups_of(*rates) == [1, 2]
    assert groups_of(*rates, shape_tolerance=0.3) == groups_of(*rates, grouping="lag") == [1, 1]


def test_drop_outs_and_a_baseline_do_not_part_ions():
    assert groups_of(1e5 * peak(40), 600 * peak(40), 5e3 + 1e4 * peak(40), limit=400) == [1, 1, 1]


def test_shared_flicker_does_not_join_ions():
    flicker = np.random.default_rng(1).lognormal(0, 0.5, len(TIME))
    rates = (flicker * rate for rate in (1e5 * peak(40), 5e4 * peak(40.5), 1e3 * peak(40.5)))
    assert groups_of(*rates) == [1, 2, 2]


@pytest.mark.parametrize("noise", [0.04, 0.08])
def test_slow_noise_of_each_ion_does_not_split_compounds(noise):
    knots = np.arange(0, 121, 1.0)
    wander = np.random.default_rng(2).lognormal(0, noise, (48, len(knots)))
    apexes, heights = np.repeat([40, 41.5, 43, 44.5], 12), np.geomspace(1e5, 1e4, 48)
    rates = [
        height * peak(apex) * np.interp(TIME, knots, own)
        for apex, height, own in zip(apexes, heights, wander, strict=True)
    ]
    groups = np.reshape(groups_of(*rates), (4, 12))
    assert (groups == groups[:, :1]).all()
    assert groups.max() == len(set(groups[:, 0])) == 4
    assert max(groups_of(*rates, shape_tolerance=0.05)) > 4


def skewed(apex):
    return np.where(apex > TIME, peak(apex, 2), peak(apex, 5))


@pytest.mark.parametrize(
    "response",
    [lambda x: np.minimum(x, 1e5), lambda x: x / (1 + x / 2e5), lambda x: 2e5 * np.tanh(x / 2e5)],
    ids=["ceiling", "dead time", "soft"],
)
def test_saturated_ions_stay_with_their_compound(response):
    rates = [height * peak(apex) for apex in (40, 41.5) for height in (1e6, 3e5, 2e4)]
    groups = groups_of(*map(response, rates))
    assert groups == [groups[0]] * 3 + [3 - groups[0]] * 3


def test_a_wider_peak_is_not_saturated_if_a_higher_one_is_linear():
    rates = 1e6 * peak(70), 1e5 * peak(70), 5e5 * peak(40, 4), 2e5 * peak(40)
    assert groups_of(*rates) == [1, 1, 2, 3]


def test_a_fragment_that_grows_with_the_heat_stays_but_a_later_compound_does_not():
    assert groups_of(
        2e4 * skewed(40) * 2 ** (np.minimum(TIME - 40, 30) / 10), 1e5 * skewed(40)
    ) == [1, 1]
    assert groups_of(2e4 * skewed(40.7), 1e5 * skewed(40)) == [2, 1]
    assert groups_of(2e4 * peak(40.7), 1e5 * peak(40)) == [2, 1]


def test_symmetry_splits_a_group_at_a_threshold_found_by_itself():
    tailing = np.where(TIME < 38, peak(38, 1), peak(38, 5))
    heights = np.linspace(1e5, 5e4, 4)
    rates = [*np.outer(heights, peak(40)), *np.outer(heights / 2, tailing)]
    traces = run_of(dict(zip(200.1234 + 7.3 * np.arange(8), rates, strict=True)))
    result = analyse(traces, grouping="lag", lag_tolerance=1)
    assert result.group.tolist() == [1] * 4 + [2] * 4
    index = result.correlation.symmetry_index
    assert index[:4].max() < result.groups[0].symmetry_threshold < index[4:].min()
    assert len(analyse(traces, grouping="lag", lag_tolerance=1, symmetry_threshold=1).groups) == 1


def test_relatives_are_marked_and_the_main_ion_gets_a_formula():
    rates = {mz: 1e6 * height * peak(40) for mz, (height, _) in CARBARYL.items()}
    rates[403.1652] *= peak(40)  # a dimer grows with the square
    rates[224.0682] = 1e5 * peak(80)  # where [M+Na]+ would be, but at another time
    result = analyse(run_of(rates), elements="C0-30 H0-60 N0-4 O0-6")
    carbaryl, other = result.groups
    assert carbaryl.spectrum.labels == tuple(note for _, note in CARBARYL.values())
    assert (carbaryl.formula, other.spectrum.labels) == ("C10H9O", ("",))
    assert 0.5 < carbaryl.probability == result.groups_frame().probability[0] <= 1


def test_negative_ions_and_chlorine():
    heights = {179.0561: 1.0, 215.0328: 0.5, 217.0298: 0.16}
    traces = run_of({mz: 1e5 * h * peak(40) for mz, h in heights.items()}, polarity="negative")
    result = analyse(traces, elements="C H O")
    assert result.annotation == ("[M-H]-", "[M+Cl]-", "isotope M+2 (37Cl) of 215.0328")
    assert result.groups[0].formula == "C6H11O6"


def test_an_ion_too_tall_for_an_isotope_is_not_marked():
    result = analyse(run_of({202.0863: 1e5 * peak(40), 203.0896: 8e4 * peak(40)}))
    assert result.annotation == ("", "")


def test_unit_resolution():
    rates = {202: 1e5 * peak(40), 203: 1e4 * peak(40), 219: 4e4 * peak(40), 220: 4e3 * peak(41)}
    with pytest.warns(MzkernWarning, match="unit resolution"):
        result = analyse(run_of(rates), reference=202.0863, elements="C H N O")
    assert result.annotation == ("[M+H]+", "isotope M+1 of 202.0", "[M+NH4]+", "")
    assert ion_at(result, 220).group == 2


def test_pairs_do_not_depend_on_the_reference_or_on_the_order_and_scale_of_ions():
    run = simulate.ambient_run(seed=1, background_ions=0)
    traces = run.traces
    expected = analyse(traces).group
    assert np.array_equal(analyse(traces, reference=run.mz[0]).group, expected)
    mirrored = (1e-9 * traces.intensity[:, ::-1]).astype(np.float32)
    assert np.array_equal(
        analyse(IonTraces(traces.mz[::-1], traces.axis, mirrored)).group[::-1], expected
    )


@pytest.mark.whole_process
def test_memory_stays_far_below_ions_squared():
    ions, time = 20_000, np.arange(40.0)
    apex = 15 + 2 * (np.arange(ions) % 8)
    counts = np.random.default_rng(0).poisson(1e4 * peak(apex, 2, time[:, None]))
    traces = IonTraces(100.1234 + 0.37 * np.arange(ions), time, counts.astype(np.float32))
    tracemalloc.start()
    result = analyse(traces)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.groups) == 8
    assert most < ions**2 / 8  # less than a bit a pair


def test_the_papers_case_over_20_seeds():
    from sklearn.metrics import adjusted_rand_score

    for seed in range(20):
        run = simulate.ambient_run(seed=seed)
        result = analyse(run.traces)
        analyte = run.compound >= 0
        assert result.background[~analyte].mean() >= 0.98
        assert result.background[analyte].mean() <= 0.02
        assert adjusted_rand_score(run.compound[analyte], result.group[analyte]) >= 0.9
