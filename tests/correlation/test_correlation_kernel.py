"""The correlation kernel against direct sums and pyFFTW, on every instruction set."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import correlate, correlate_pairs, correlograms
from reference import correlation as reference

MEASURES = ("lag", "peak", "pearson", "symmetry_index")
DTYPES = (np.float64, np.float32)
TOLERANCE = {np.float64: 1e-9, np.float32: 3e-6}
LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "reversed": lambda data: np.ascontiguousarray(data[::-1, ::-1])[::-1, ::-1],
    "strided": lambda data: np.repeat(np.repeat(data, 2, axis=0), 3, axis=1)[::2, ::3],
    "F cropped": lambda data: np.asfortranarray(np.vstack([data, data]))[: len(data)],
}


def noise(scans, ions, dtype=np.float64, seed=0):
    return (3 + np.random.default_rng(seed).standard_normal((scans, ions))).astype(dtype)


@st.composite
def matrices(draw, max_scans=255, max_ions=35, min_scans=4):
    """Read-only noise in any layout, with a shared peak in some traces and a flaw in others."""
    scans, ions = draw(st.integers(min_scans, max_scans)), draw(st.integers(1, max_ions))
    data = noise(scans, ions, draw(st.sampled_from(DTYPES)), draw(st.integers(0, 2**16)))
    time = np.linspace(0, 1, scans)[:, None]
    data[:, ::3] += 9 * np.exp(-(((time - np.linspace(0, 1, ions)[::3]) / 0.1) ** 2))
    for flaw in draw(st.lists(st.sampled_from([np.nan, np.inf, -np.inf, "flat"]), max_size=2)):
        ion = draw(st.integers(0, ions - 1))
        if ion > 0 and flaw == "flat":
            data[:, ion] = 0.1
        elif ion > 0:
            data[draw(st.integers(0, scans - 1)), ion] = flaw
    data = LAYOUTS[draw(st.sampled_from(list(LAYOUTS)))](data)
    data.flags.writeable = False
    return data


# So few and so long that each is spread over the lanes, on every instruction set.
spread_matrices = matrices(min_scans=2048, max_scans=3000, max_ions=2)

options = st.fixed_dictionaries(
    {
        "lowpass": st.sampled_from([None, 1 / 16, 1 / 40]),
        "center": st.booleans(),
        "threads": st.integers(1, 2),
    }
)


def assert_measures(found, expected, dtype):
    for name in MEASURES:
        # A lag is a ratio of small differences, so it keeps fewer digits than the samples do.
        tolerance = TOLERANCE[dtype] * (3000 if name == "lag" else 1)
        assert_allclose(found[name], expected[name], rtol=0, atol=tolerance, err_msg=name)


def assert_identical(found, expected, where=...):
    for name in MEASURES:
        assert_array_equal(getattr(found, name), getattr(expected, name)[where], err_msg=name)


@given(matrices(), options)
def test_measures_match_direct_sums(isa, data, options):
    expected = reference.measures(
        data, data[:, 0], cutoff=options["lowpass"], center=options["center"]
    )
    assert_measures(vars(correlate(data, 0, **options)), expected, data.dtype.type)


@given(matrices(), options)
def test_correlograms_match_direct_sums(isa, data, options):
    cutoff, center = options["lowpass"], options["center"]
    expected = [reference.correlogram(x, data[:, 0], cutoff=cutoff, center=center) for x in data.T]
    tolerance = TOLERANCE[data.dtype.type]
    assert_allclose(correlograms(data, 0, **options)[1].T, expected, atol=tolerance)
    assert_allclose(correlograms(data.T, 0, axis=1, **options)[1], expected, atol=tolerance)


@given(matrices(max_scans=60, max_ions=70), options, st.integers(0, 69))
def test_each_row_of_pairs_matches_direct_sums(isa, data, options, row):
    row %= data.shape[1]
    pairs = correlate_pairs(data, **options)
    expected = reference.measures(
        data, data[:, row], cutoff=options["lowpass"], center=options["center"]
    )
    found = {name: getattr(pairs, name)[row] for name in MEASURES}
    assert_measures(found, expected, data.dtype.type)
    assert_array_equal(pairs.lag, -pairs.lag.T)
    for name in MEASURES[1:]:
        assert_array_equal(getattr(pairs, name), getattr(pairs, name).T)


@given(matrices(max_scans=130, max_ions=70), options, st.floats(0, 1), st.booleans())
def test_a_threshold_keeps_exactly_the_pairs_above_it(isa, data, options, quantile, just_below):
    every = correlate_pairs(data, **options)
    threshold = np.nanquantile(every.pearson, quantile, method="nearest")
    if just_below:  # the closest that a pair can come to being missed
        threshold = max(np.nextafter(threshold, threshold - 1), -1)
    kept = correlate_pairs(data, threshold=float(threshold), **options)
    where = np.nonzero(np.triu(every.pearson > threshold, 1))
    assert_array_equal((kept.reference, kept.ion), where)
    assert_identical(kept, every, where)


@settings(max_examples=15)
@given(spread_matrices, options)
def test_a_few_long_traces_match_direct_sums(isa, data, options):
    dtype, how = data.dtype.type, {"cutoff": options["lowpass"], "center": options["center"]}
    expected = reference.measures(data, data[:, 0], **how)
    assert_measures(vars(correlate(data, 0, **options)), expected, dtype)
    last = reference.correlogram(data[:, -1], data[:, 0], **how)
    assert_allclose(correlograms(data, 0, **options)[1][:, -1], last, atol=TOLERANCE[dtype])

    pairs = correlate_pairs(data, **options)
    assert_measures({name: getattr(pairs, name)[0] for name in MEASURES}, expected, dtype)
    assert_array_equal(pairs.lag, -pairs.lag.T)
    kept = correlate_pairs(data, threshold=-1, **options)
    assert_identical(kept, pairs, np.nonzero(np.triu(pairs.pearson > -1, 1)))


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_spread_trace_may_end_in_any_lane(isa, dtype):
    for scans in range(2048, 2048 + 16):
        ends = np.zeros((scans, 2), dtype)
        ends[0, 0] = ends[-1, 1] = 1
        assert_array_equal(correlate(ends, 0, center=False).lag, [0, scans - 1])
        assert_array_equal(correlate(ends, 1, center=False).lag, [1 - scans, 0])
        assert_allclose(correlate(ends, 0).pearson, [1, -1 / (scans - 1)], atol=TOLERANCE[dtype])


def test_a_threshold_finds_scattered_groups_across_tasks(isa):
    rng = np.random.default_rng(1)
    data = 2 * noise(100, 90)[:, rng.integers(90, size=700)] + noise(100, 700, seed=2)
    kept = correlate_pairs(data, threshold=0.8, threads=2)
    pearson = np.corrcoef(data.T)
    where = np.nonzero(np.triu(pearson > 0.8, 1))
    assert len(kept) > 1000
    assert_array_equal((kept.reference, kept.ion), where)
    assert_allclose(kept.pearson, pearson[where], atol=1e-13)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_short_length(isa, dtype):
    for scans in range(2, 256):
        data = noise(scans, 2, dtype, seed=scans)
        expected = reference.correlogram(data[:, 1], data[:, 0])
        assert_allclose(correlograms(data, 0)[1][:, 1], expected, atol=TOLERANCE[dtype])
        assert_allclose(correlate(data, 0).peak, [1, expected.max()], atol=TOLERANCE[dtype])


# Primes, a power of two, and lengths that between them use every radix at every depth.
@pytest.mark.parametrize("scans", [509, 631, 709, 826, 1009, 1433, 1531, 2551, 2861, 4096, 20011])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("ions", [2, 17], ids=["few", "many"])
def test_long_traces_match_pyfftw(isa, scans, dtype, ions):
    fft = pytest.importorskip("pyfftw.interfaces.numpy_fft")
    data, cutoff = noise(scans, ions, dtype), 0.1
    length = reference.transform_length(scans)
    spectra = fft.rfft([reference.standardised(trace) for trace in data.T], length)
    cross = spectra * spectra[0].conj()
    circular = fft.irfft(cross * 2 ** (-((np.fft.rfftfreq(length) / cutoff) ** 2) / 2), length)
    values = circular[:, np.arange(1 - scans, scans)]
    expected = {
        "lag": [reference.lag_of_maximum(row) for row in values],
        "peak": values.max(axis=1),
        "pearson": np.corrcoef(data.T)[0],
        "symmetry_index": np.abs(cross.imag).sum(axis=1) / np.abs(cross).sum(axis=1),
    }
    assert_measures(vars(correlate(data, 0, lowpass=cutoff)), expected, dtype)
    assert_allclose(correlograms(data, 0, lowpass=cutoff)[1].T, values, atol=TOLERANCE[dtype])


@pytest.mark.parametrize("dtype", DTYPES)
def test_no_bit_depends_on_threads_layout_or_neighbours(isa, dtype):
    data = noise(301, 1700, dtype)
    trace = data[:, 0]
    whole = correlate(data, trace, lowpass=0.1, threads=1)
    assert_identical(correlate(data, trace, lowpass=0.1, threads=2), whole)
    for arrange in LAYOUTS.values():
        assert_identical(correlate(arrange(data[:, 5:42]), trace, lowpass=0.1), whole, slice(5, 42))
    few = data[:40, :140]
    assert_identical(correlate_pairs(few, threads=2), correlate_pairs(few, threads=1))


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_wide_matrix_of_many_scans_gives_the_same_in_both_orders(isa, dtype):
    data = noise(1300, 592, dtype)[:, 3:]
    expected = correlate(np.asfortranarray(data), 5, threads=1)
    assert_identical(correlate(data, 5, threads=2), expected)


@pytest.mark.parametrize(
    ("dtype", "exponents"), [(np.float64, (-1060, -664, 664, 1016)), (np.float32, (-140, -80, 120))]
)
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("shape", [(90, 5), (2051, 2)])
def test_scale_changes_nothing_from_subnormal_to_huge(isa, dtype, exponents, center, shape):
    counts = np.random.default_rng(0).integers(-127, 128, shape).astype(dtype)
    expected = reference.measures(counts, counts[:, 0], center=center)
    for exponent in exponents:
        scaled = np.ldexp(counts, exponent)
        assert_measures(vars(correlate(scaled, 0, center=center)), expected, dtype)
        kept = correlate_pairs(scaled, center=center, threshold=-1)
        with_first = kept.pearson[kept.reference == 0]
        assert_allclose(with_first, expected["pearson"][1:], atol=TOLERANCE[dtype])


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 2**24 - 9), (np.float64, 2**53 - 9)])
@pytest.mark.parametrize("scans", [2000, 3001])
def test_an_offset_that_dwarfs_the_signal_costs_no_digits(isa, dtype, offset, scans):
    counts = np.random.default_rng(0).integers(0, 4, (scans, 2)).astype(dtype)
    expected = reference.measures(counts, counts[:, 0])
    assert_measures(vars(correlate(counts + dtype(offset), 0)), expected, dtype)


@pytest.mark.parametrize("ions", [2, 17])
def test_float32_sums_stay_accurate_over_long_sparse_traces(isa, ions):
    data = np.zeros((100_000, ions), np.float32)
    data[::7], data[0, 1] = 1, 300
    assert_allclose(correlate(data, 0).pearson, np.corrcoef(data.T)[0], atol=1e-6)


@pytest.mark.parametrize("scans", [50, 2050])
def test_a_float64_reference_need_not_fit_the_float32_data(isa, scans):
    data = noise(scans, 3, np.float32)
    expected = reference.measures(data, data[:, 1])
    trace = (data[:, 1].astype(float) + 2**20) * 2.0**600
    assert_measures(vars(correlate(data, trace)), expected, np.float32)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("scans", [41, 200, 1000, 2500])
def test_ties_go_to_the_smallest_lag_and_then_to_the_positive(isa, dtype, scans):
    def spikes(*lags):
        return np.isin(np.arange(scans) - scans // 2, lags).astype(dtype)

    tied = [spikes(-3, 9), spikes(-9, 3), spikes(-7, 7), spikes(5, 15), spikes(*range(-6, 9))]
    found = correlate(np.transpose(tied), spikes(0), center=False)
    alone = [correlate(trace[:, None], spikes(0), center=False).lag[0] for trace in tied]
    assert found.lag.tolist() == alone == [-3, 3, 7, 5, 0]
    assert correlate(spikes(4, 5)[:, None], spikes(0), center=False).lag == pytest.approx(4.5)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("scans", "ions"), [(20, 9), (2053, 2)])
def test_the_padding_is_never_the_maximum(isa, dtype, scans, ions):
    data = -np.abs(noise(scans, ions, dtype))
    trace = np.abs(noise(scans, 1, seed=1)[:, 0])
    found = correlate(data, trace, center=False)
    assert (found.peak < 0).all()
    assert_measures(vars(found), reference.measures(data, trace, center=False), dtype)


@pytest.mark.parametrize("lowpass", [1 / 16, 1 / 100, 1 / 5000])
def test_the_filter_does_not_wrap_around_the_ends(isa, lowpass):
    ends = np.zeros((64, 2))
    ends[0, 0] = ends[-1, 1] = 1
    expected = reference.correlogram(ends[:, 1], ends[:, 0], cutoff=lowpass, center=False)
    assert_allclose(
        correlograms(ends, 0, lowpass=lowpass, center=False)[1][:, 1], expected, atol=1e-9
    )
    assert_array_equal(correlate(ends, 0, lowpass=lowpass, center=False).lag, [0, 63])


def test_rounding_moves_a_float32_lag_by_a_thousandth_of_the_width_at_most(isa):
    rng = np.random.default_rng(0)
    for width in (10, 100, 1000):
        centres = width * rng.uniform(8, 12, 20)
        data = np.exp(-0.5 * ((np.arange(20 * width)[:, None] - centres) / width) ** 2)
        single = correlate(data.astype(np.float32), 0)
        assert_allclose(single.lag, correlate(data, 0).lag, atol=2.355 * width / 1000)
