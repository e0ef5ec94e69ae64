"""Cross-correlation against MKL, BLAS and pyFFTW.

We get the data as users hold it, scans x ions in C order, unless a row says F. The peer always
gets its best layout, and in the float32 rows it too computes in float32. Both sides plan their
transforms outside the timing: the peer beforehand, and we in the first call.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import mzkern
from harness import Row, check, peak_memory, race, race_threads
from mzkern._core.correlation import fast_length
from workloads._mkl_peer import MklPeer, runs_generic_code
from workloads._pyfftw_peer import Array, Peer, fastest_peer

CUTOFF = 1 / 16  # cycles a scan: 1/8 of Nyquist
_LONG_ENOUGH_TO_SCALE = 0.1  # seconds
_ROWS_AT_ONCE = 192  # of a matrix product: large enough for BLAS, with little below the diagonal


def simulated_traces(ions: int, scans: int, dtype: Any = np.float64) -> Array:
    """Return ions x scans: noisy levels over four decades, every third with a Gaussian on top."""
    rng = np.random.default_rng(0)
    traces = np.empty((ions, scans), dtype)
    time = np.arange(scans) / scans
    for ion, trace in enumerate(traces):
        shape = 1 + 0.1 * rng.standard_normal(scans)
        if ion % 3 == 0:
            height, centre, sigma = rng.uniform((0.5, 0.4, 0.02), (50, 0.5, 0.05))
            shape += height * np.exp(-0.5 * ((time - centre) / sigma) ** 2)
        trace[:] = shape * 10 ** rng.uniform(3, 7)
    return traces


def _our_length(scans: int) -> int:
    return fast_length(2 * scans + 16)


def _lengths_for_peer(scans: int) -> set[int]:
    """The peer may pad less than we do, and let its filter wrap around at the ends."""
    from scipy.fft import next_fast_len

    return {
        2 * next_fast_len(scans),
        64 * next_fast_len(-(-scans // 32)),
        fast_length(2 * scans),
        2 ** (2 * scans - 1).bit_length(),
    }


def _check_answers(ours: mzkern.Correlation, theirs: Array, scans: int) -> None:
    """Compare every value with the peer's at our length, on which the symmetry index depends."""
    single = ours.lag.dtype == np.float32
    for name, values in zip(("peak", "pearson", "symmetry_index"), theirs[1:], strict=True):
        error = np.abs(getattr(ours, name) - values).max()
        check(error < (1e-4 if single else 1e-12), f"{name} differs by {error:.1g}")
    # Peaks are a few percent of the run wide. Rounding moves their top by a share of that, and in
    # float32 it also decides between two maxima that agree to seven digits.
    differs = np.abs(ours.lag - theirs[0]) > (1e-4 if single else 1e-9) * scans
    check(differs.mean() <= (1e-4 if single else 0), f"{differs.sum()} lags differ")


def _against_pyfftw(
    name: str,
    traces: Array,
    goal: float,
    *,
    order: str = "C",
    pairs: bool = False,
    seconds: float = 6,
) -> Row:
    ions, scans = traces.shape
    data = np.asarray(traces.T, order=order)
    if pairs:
        ours = partial(mzkern.correlate_pairs, data, lowpass=CUTOFF)
    else:
        ours = partial(mzkern.correlate, data, 0, lowpass=CUTOFF)

    def theirs(peer: Peer) -> Array:
        return peer.correlate_pairs(traces) if pairs else peer.correlate(traces, traces[0])

    peer = fastest_peer(traces, CUTOFF, _lengths_for_peer(scans), pairs=pairs)
    alike = Peer(scans, traces.dtype, CUTOFF, _our_length(scans), peer.block)
    _check_answers(ours(threads=1), theirs(alike), scans)
    one, two, peer_time, read = race_threads(ours, partial(theirs, peer), data.max, seconds=seconds)
    return Row(
        f"{name} {traces.dtype}",
        one,
        peer_time,
        "pyFFTW",
        goal=goal,
        two_threads=two,
        limit=read,
        peak_bytes=peak_memory(partial(ours, threads=1)),
        note=f"{ions:,} ions; peer: length {peer.length:,}, blocks of {peer.block}",
    )


def _against_mkl(
    name: str, traces: Array, goal: float, *, order: str = "C", pairs: bool = False
) -> Row:
    ions, scans = traces.shape
    data = np.asarray(traces.T, order=order)
    own = mzkern.correlate_pairs if pairs else partial(mzkern.correlate, reference=0)
    theirs = MklPeer.correlate_pairs if pairs else MklPeer.correlate
    peer_of_length = partial(MklPeer, scans, traces.dtype, CUTOFF)

    checked = 300 if pairs else ions
    answers = theirs(peer_of_length(_our_length(scans)), traces[:checked])
    _check_answers(own(data[:, :checked], lowpass=CUTOFF), answers, scans)
    peers = [peer_of_length(length) for length in sorted(_lengths_for_peer(scans))]
    trials = [partial(theirs, peer, traces[: 30 if pairs else 200]) for peer in peers]
    peer = peers[int(np.argmin(race(*trials, seconds=0.5)))]

    ours = partial(own, data, lowpass=CUTOFF)
    one, two, peer_time, read = race_threads(ours, partial(theirs, peer, traces), data.max)
    handicap = "; not judged: MKL runs its generic code here" if runs_generic_code() else ""
    return Row(
        f"{name} {traces.dtype}",
        one,
        peer_time,
        "MKL",
        goal=None if handicap else goal,
        two_threads=two,
        scaling_goal=1.7 if one > _LONG_ENOUGH_TO_SCALE else None,
        limit=None if pairs else read,
        peak_bytes=peak_memory(ours),
        note=f"{ions:,} ions; peer: length {peer.length:,}{handicap}",
    )


def in_both_types(name: str, ions: int, scans: int, goal: float, **options: Any) -> Iterator[Row]:
    traces = simulated_traces(ions, scans)
    for dtype in (np.float64, np.float32):
        yield _against_mkl(name, traces.astype(dtype, copy=False), goal, **options)


def _products_by_lag(traces: Array, last: int) -> Array:
    """Return lag, peak and Pearson above the diagonal, from one BLAS product for each lag."""
    ions, scans = traces.shape
    units = traces - traces.mean(axis=1, keepdims=True)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    padded = np.pad(units, ((0, 0), (last, last)))
    out = np.zeros((3, ions, ions), traces.dtype)
    for top in range(0, ions, _ROWS_AT_ONCE):
        rows = slice(top, top + _ROWS_AT_ONCE)
        sums = np.empty((2 * last + 1, len(units[rows]), ions - top), traces.dtype)
        for place, product in enumerate(sums):
            np.matmul(units[rows], padded[top:, place : place + scans].T, out=product)
        best = sums.argmax(axis=0)
        around = np.clip(best + np.array([-1, 0, 1])[:, None, None], 0, 2 * last)
        before, middle, after = np.take_along_axis(sums, around, axis=0)
        with np.errstate(all="ignore"):
            offset = 0.5 * (after - before) / ((middle - before) + (middle - after))
        out[:, rows, top:] = best - last + offset * (best % (2 * last) > 0), middle, sums[last]
    return out


def x4() -> Iterator[Row]:
    """Lags up to 10 scans. The peer gives no symmetry index, and fills one triangle only."""
    last, doubles = 10, simulated_traces(1_500, 826)
    for traces, error in ((doubles, 1e-12), (doubles.astype(np.float32), 1e-5)):
        ours = partial(mzkern.correlate_pairs, np.ascontiguousarray(traces.T), max_lag=last)
        theirs = partial(_products_by_lag, traces, last)
        found, (lag, peak, pearson) = ours(), theirs()
        for own, values in ((found.peak, peak), (found.pearson, pearson)):
            check(np.abs(np.triu(own - values)).max() < error, "peaks or Pearson's r differ")
        differs = np.triu((np.abs(found.lag - lag) > 1e4 * error) & (np.abs(lag) < last))
        check(differs.mean() <= (1e-4 if traces.itemsize == 4 else 0), "lags differ")
        one, two, peer = race_threads(ours, theirs, rounds=3)
        yield Row(f"X4 {traces.dtype}", one, peer, "BLAS", 1.5, two, peak_bytes=peak_memory(ours))


def against_pyfftw() -> Iterator[Row]:
    """X1 to X3 against what a Python user would write."""
    for dtype, goal in ((np.float64, 3), (np.float32, 5)):
        yield _against_pyfftw("X1", simulated_traces(2_081, 826, dtype), goal)
        yield _against_pyfftw("X2", simulated_traces(20_000, 4_096, dtype), goal)
        yield _against_pyfftw("X3", simulated_traces(1_500, 826, dtype), 6, pairs=True)


def shapes() -> Iterator[Row]:
    """Shapes that suit neither side: very short, prime and very long traces, and very few."""
    many = ((20_000, 50), (2_000, 1_009), (400, 4_099), (64, 100_000))
    few = ((1, 50), (1, 1_009), (1, 4_099), (1, 100_000), (4, 100_000), (9, 100_000))
    for ions, scans in many + few:
        for order in "CF" if ions > 1 else "C":
            for dtype in (np.float64, np.float32):
                traces = simulated_traces(ions, scans, dtype)
                yield _against_pyfftw(
                    f"X {scans:,} scans {order}", traces, 1, order=order, seconds=1
                )
    for ions, scans in ((600, 50), (200, 1_009), (24, 100_000), (2, 100_000)):
        traces = simulated_traces(ions, scans)
        yield _against_pyfftw(f"X pairs {scans:,} scans", traces, 1, pairs=True, seconds=1)


def threshold(ions: int) -> Iterator[Row]:
    """Pairs above 0.9 among noise in which every tenth ion belongs to a group of ten.

    The peer only lists the pairs, by float32 matrix products. We also measure each of them.
    """
    scans, least, rows = 826, 0.9, 500
    rng = np.random.default_rng(0)
    data = rng.standard_normal((scans, ions), np.float32)
    data[:, ::10] += np.tile(5 * rng.standard_normal((scans, ions // 100)), 10)

    def theirs() -> Array:
        units = data - data.mean(axis=0)
        units /= np.linalg.norm(units, axis=0)
        found = []
        for top in range(0, ions, rows):
            above = np.flatnonzero(units[:, top : top + rows].T @ units[:, top:] > least)
            pairs = top + np.stack(np.divmod(above, ions - top))
            found.append(pairs[:, pairs[0] < pairs[1]])
        return np.hstack(found)

    ours = partial(mzkern.correlate_pairs, data, lowpass=CUTOFF, threshold=least)
    pairs = ours(threads=2)
    check(np.array_equal(theirs(), [pairs.reference, pairs.ion]), "the pairs differ")
    one, two, peer = race_threads(ours, theirs, rounds=2)
    yield Row(
        "X threshold",
        one,
        peer,
        "NumPy",
        goal=1,
        two_threads=two,
        peak_bytes=peak_memory(partial(ours, threads=2)),
        note=f"{ions:,} ions; {len(pairs):,} pairs",
    )


WORKLOADS = {
    "X1": partial(in_both_types, "X1", 2_081, 826, 2.2),
    "X2": partial(in_both_types, "X2", 20_000, 4_096, 1.6),
    "X3": partial(in_both_types, "X3", 1_500, 826, 2.5, pairs=True),
    "X4": x4,
}
ON_REQUEST = {
    "X2-F": partial(in_both_types, "X2 F", 20_000, 4_096, 1.6, order="F"),
    "X-pyFFTW": against_pyfftw,
    "X-shapes": shapes,
    "X-threshold": partial(threshold, 20_000),
    "X-threshold-100k": partial(threshold, 100_000),
}
