"""Measures of a deconvolution that use none of its code, for the tests and the studies."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal

CARBON_13 = 1.00335


class Probe(NamedTuple):
    """A tall peak with a 13C partner."""

    ion: int
    partner: int
    scans: slice
    height: float


def above_baseline(matrix: Any) -> np.ndarray:
    """Take off an opening over eight widths of the tall peaks."""
    tallest = matrix[:, np.argsort(-np.ptp(matrix, axis=0))[:50]].T
    widths = [signal.peak_widths(np.pad(t, 1), [t.argmax() + 1])[0][0] for t in tallest]
    window = round(8 * max(np.median(widths), 3))
    return np.asarray(matrix - ndimage.grey_opening(matrix, size=(window, 1)))


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-300))


def clear_peaks(raw: np.ndarray, net: np.ndarray) -> Iterator[tuple[slice, float]]:
    """Yield the peaks of three scans or more that stand clear of their baseline and its noise."""
    smooth = ndimage.gaussian_filter1d(net, 1.0)
    apexes, found = signal.find_peaks(smooth, prominence=0.02 * smooth.max())
    apexes = apexes[found["prominences"] >= 0.5 * smooth[apexes]]
    *_, left, right = signal.peak_widths(smooth, apexes, rel_height=0.9)
    for apex, low, high in zip(apexes, np.floor(left), np.ceil(right), strict=True):
        scans = slice(int(low), int(high) + 1)
        is_clear = net[apex] >= max(2 * (raw[apex] - net[apex]), 5 * np.median(net))
        if is_clear and np.all(raw[apex - 1 : apex + 2] > 0):
            yield scans, float(net[scans].max())


def probes(mz: np.ndarray, raw: np.ndarray, net: np.ndarray, ppm: float, da: float) -> list[Probe]:
    """Return the 100 tallest peaks that have a partner of like shape and a plausible ratio."""
    found = []
    for ion in np.argsort(-net.max(axis=0))[:2000].tolist():
        gaps = np.abs(mz - mz[ion] - CARBON_13)
        partner = int(gaps.argmin())
        if gaps[partner] > max(da, 1e-6 * ppm * mz[ion]):
            continue
        for scans, height in clear_peaks(raw[:, ion], net[:, ion]):
            own, heavy = net[scans, ion], net[scans, partner]
            carbons = (own @ heavy) / (own @ own) / 0.0108
            if correlation(own, heavy) >= 0.9 and mz[ion] / 60 <= carbons <= mz[ion] / 9:
                found.append(Probe(ion, partner, scans, height))
    return sorted(found, key=lambda probe: -probe.height)[:100]


def fault(probe: Probe, net: np.ndarray, profiles: np.ndarray, spectra: Any) -> str:
    """Say why a peak is not resolved, or nothing if it is."""
    own, heavy = net[probe.scans, probe.ion], net[probe.scans, probe.partner]
    held = profiles[probe.scans].sum(axis=0) * spectra[:, [probe.ion]].toarray()[:, 0]
    if held.max(initial=0) < 0.5 * own.sum():
        return "signal"
    profile, spectrum = profiles[:, held.argmax()], spectra[[held.argmax()]].toarray()[0]
    if profile[probe.scans] @ own < 0.9 * np.linalg.norm(profile) * np.linalg.norm(own):
        return "shape"
    ratio = spectrum[probe.partner] / spectrum[probe.ion] / ((own @ heavy) / (own @ own))
    if not 1 / 1.43 <= ratio <= 1.43:
        return "13C"
    ions = np.flatnonzero(spectrum)
    alike = [correlation(own, net[probe.scans, ion]) >= 0.8 for ion in ions]
    return "" if spectrum[ions[alike]].sum() >= 0.8 * spectrum.sum() else "purity"


def recurs(first: Any, second: Any, ppm: float = 10.0, da: float = 0.0) -> np.ndarray:
    """Tell for each compound whether one within a peak width holds its base peak at half height."""
    entries = second.spectra.tocoo()
    tall = entries.data >= 0.5 * second.spectra.max(axis=1).toarray().ravel()[entries.row]
    mz, apex = second.mz[entries.col[tall]], second.apex[entries.row[tall]]
    same = np.abs(first.base_peak_mz[:, None] - mz) <= np.maximum(1e-6 * ppm * mz, da)
    near = np.abs(first.apex[:, None] - apex) <= first.metadata["peak_width_s"]
    return np.asarray((same & near).any(axis=1))


def recovery(truth: Any, found: Any, da: float) -> dict[str, np.ndarray]:
    """Give each simulated compound the most similar one that was found within a sigma of it."""
    nearest = np.abs(found.mz[:, None] - truth.mz).argmin(axis=1)
    is_true_ion = np.abs(found.mz - truth.mz[nearest]) <= da
    cosines, ratios, matches = np.zeros((3, len(truth.apex)))
    for at, apex in enumerate(truth.apex):
        true = truth.spectra[[at]].toarray()[0]
        for other in np.flatnonzero(np.abs(found.apex - apex) <= truth.sigma[at]):
            row = found.spectra[[other]]
            known = is_true_ion[row.indices]
            summed = np.bincount(nearest[row.indices[known]], row.data[known], len(true))
            norm = np.hypot(np.linalg.norm(summed), np.linalg.norm(row.data[~known]))
            if (cosine := summed @ true / norm / np.linalg.norm(true)) > cosines[at]:
                cosines[at], matches[at] = cosine, other
                ratios[at] = found.area[other] / truth.area[at]
    gaps = np.abs(truth.apex[:, None] - truth.apex) + np.diag(np.full(len(cosines), np.inf))
    return {
        "cosine": cosines,
        "area_ratio": ratios,
        "match": matches.astype(int),
        "sigmas_apart": gaps.min(axis=1) / truth.sigma,
        "is_right": (cosines >= 0.95) & (np.abs(ratios - 1) <= 0.15),
    }
