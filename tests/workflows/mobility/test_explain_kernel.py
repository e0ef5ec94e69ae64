import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from mzkern._core.mobility import explain
from reference.mobility import explain as plain_explain


def random_problem(seed, channels, bins, species, shared=0, unit=1.0):
    random = np.random.default_rng(seed)
    widths = random.uniform(1, 3, (species, 1))
    x = (np.arange(bins) - random.uniform(0, bins - 1, (species, 1))) / widths
    profiles = np.exp(-0.5 * x**2)
    amounts = 10 ** random.uniform(0, 4, (channels, species))
    amounts *= random.random(amounts.shape) < 2 / species
    traces = random.poisson(amounts @ profiles + 0.1)
    weights = 1 / (traces + 1.0)
    # Distortions inside the unit ball of the weights keep the metric positive.
    directions = random.normal(size=(channels, 3, bins))
    directions *= 0.55 / np.linalg.norm(directions, axis=2, keepdims=True)
    prior = random.uniform(0.001, 0.1, (species, species))
    return {
        "traces": unit * traces,
        "weights": weights / unit**2,
        "distortions": directions * np.sqrt(weights)[:, None] / unit,
        "stiffness": 6 / (unit * (traces.max(axis=1) + 1.0)) ** 2,
        "log_totals": np.log(unit * (amounts.sum(axis=1) + 1)),
        "profiles": profiles,
        "slopes": profiles[:, None] * x[:, None] ** np.arange(1, 3 + shared)[:, None],
        "log_strengths": np.log(unit) + random.uniform(3, 6, species),
        "affinities": random.uniform(0.2, 2, (channels, species)),
        "half_steepness": int(random.choice([3, 4, 6])),
        "independence": random.uniform(),
        "prior": prior + prior.T,
        "triple_prior": 0.02,
        "empty_prior": 1e-3,
    }


@settings(max_examples=15)
@given(
    seed=st.integers(0, 2**32 - 1),
    channels=st.integers(1, 2),
    bins=st.integers(5, 24),
    species=st.integers(1, 12),
    shared=st.integers(0, 3),
    unit=st.sampled_from([1e-9, 1.0, 1e9]),
)
def test_agrees_with_dense_matrices(isa, seed, channels, bins, species, shared, unit):
    problem = random_problem(seed, channels, bins, species, shared, unit)
    fast, plain = explain(**problem, threads=1), plain_explain(**problem)
    # The kernel integrates a pair's ratio over 16 nodes, and the reference over 1,401.
    error = 1e-7 if species == 1 else 0.08
    np.testing.assert_allclose(fast["evidence"], plain["evidence"], rtol=1e-7, atol=2 * error)
    for name in ("sets", "triples", "presence"):
        np.testing.assert_allclose(fast[name], plain[name], atol=error)
    # No profile is moved by a channel that is under 1e-4 likely to hold it.
    for name, scale in (("amounts", unit), ("gradient", 1), ("curvature", 1)):
        leeway = max(error, 1e-3) * (scale + np.abs(plain[name]).max())
        np.testing.assert_allclose(fast[name], plain[name], atol=leeway)


def test_gradient_is_the_slope_of_the_evidence():
    problem = random_problem(3, 20, 18, 1)
    step = 1e-6 * problem["slopes"][:, 0]
    ahead, behind = (
        explain(**{**problem, "profiles": problem["profiles"] + sign * step}, threads=1)
        for sign in (1, -1)
    )
    slope = (ahead["evidence"].sum() - behind["evidence"].sum()) / 2e-6
    assert explain(**problem, threads=1)["gradient"][0] == pytest.approx(slope, rel=1e-3)


def test_thread_count_changes_nothing():
    problem = random_problem(0, 1300, 10, 4)
    alone, together = explain(**problem, threads=1), explain(**problem, threads=3)
    for name, values in alone.items():
        np.testing.assert_array_equal(together[name], values)


@pytest.mark.parametrize(
    ("name", "change"),
    [("weights", lambda a: a[:, :-1]), ("affinities", lambda a: a.T), ("prior", lambda a: a[:-1])],
)
def test_arrays_that_do_not_fit_are_refused(name, change):
    problem = random_problem(0, 3, 10, 4)
    with pytest.raises(ValueError, match="shape"):
        explain(**{**problem, name: change(problem[name])}, threads=1)
