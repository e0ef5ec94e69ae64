import itertools

import numpy as np
from hypothesis import given, strategies as st

from mzkern._core.chromatography import stepwise

seeds = st.integers(0, 2**32 - 1)


def problem(seed):
    """Overlapping Gaussians, and a noisy sum of some of them."""
    rng = np.random.default_rng(seed)
    centres = 6.0 + np.cumsum(rng.uniform(1, 4, rng.integers(1, 7)))
    columns = np.exp(-0.5 * ((np.arange(36) - centres[:, None]) / 2.5) ** 2)
    heights = rng.uniform(0, 30, len(centres)) * (rng.random(len(centres)) < 0.6)
    return np.vstack([columns, heights @ columns + rng.normal(size=36)]).astype(np.float32)


def least_squares(rows, chosen):
    """Return the residual of plain least squares on some columns; infinite if one is negative."""
    columns, target = rows[list(chosen)].T.astype(float), rows[-1].astype(float)
    x = np.linalg.lstsq(columns, target, rcond=None)[0]
    return np.sum((columns @ x - target) ** 2) if np.all(x >= 0) else np.inf


def residual(rows, x):
    return np.sum((x @ rows[:-1].astype(float) - rows[-1]) ** 2)


@given(seeds)
def test_with_no_price_it_is_the_best_of_all_non_negative_subsets(seed):
    rows = problem(seed)
    count = len(rows) - 1
    subsets = (s for size in range(count + 1) for s in itertools.combinations(range(count), size))
    x = stepwise(rows, np.zeros(count))
    assert np.all(x >= 0)
    np.testing.assert_allclose(
        residual(rows, x), min(least_squares(rows, s) for s in subsets), 1e-6
    )


@given(seeds, st.floats(1, 200))
def test_no_single_variable_is_worth_adding_or_dropping(seed, price):
    rows = problem(seed)
    x = stepwise(rows, np.full(len(rows) - 1, price))
    chosen = set(np.flatnonzero(x).tolist())
    cost = residual(rows, x) + price * len(chosen)
    for variable in range(len(x)):
        other = chosen ^ {variable}
        assert least_squares(rows, other) + price * len(other) >= cost * (1 - 1e-6)
