import numpy as np
from hypothesis import given, strategies as st

from mzkern.signals.noise import baselines
from reference.noise import baseline


@given(st.integers(0, 2**32 - 1), st.integers(0, 50), st.integers(0, 5), st.booleans())
def test_baselines_are_openings_of_running_means(seed, reach, smoothing, transposed):
    rng = np.random.default_rng(seed)
    traces = rng.uniform(0, 100, (rng.integers(1, 40), rng.integers(1, 20)))
    traces = traces.T.astype(np.float32) if transposed else traces
    expected = np.transpose([baseline(trace, reach, smoothing) for trace in traces.T])
    found = baselines(traces, reach, smoothing=smoothing, threads=2)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
