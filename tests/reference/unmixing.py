"""Unmixing the slow, obvious way. Profiles are scans x components, as in the public results."""

import itertools

import numpy as np
import scipy.optimize
import scipy.special


def mixture(rng, scans, components, ions, noise=0.02):
    """Return data, and the overlapping peaks and partly empty spectra that it was made from."""
    centres = (np.arange(components) + 0.5) * scans / components
    profiles = np.exp(
        -0.5 * ((np.arange(scans)[:, None] - centres) * components / scans / 0.6) ** 2
    )
    spectra = rng.uniform(0.2, 1, (components, ions)) * (rng.uniform(size=(components, ions)) < 0.6)
    spectra[:, :components] = np.eye(components)
    data = np.abs(profiles @ spectra + noise * rng.normal(size=(scans, ions)))
    return data, profiles, spectra


def kkt_violation(a, x, b):
    """Return how far x is from optimal, relative to what rounding the gradient would cause."""
    gradient = a.T @ (a @ x - b)
    size = np.linalg.norm(a, axis=0) * np.linalg.norm(np.abs(a) @ x + np.abs(b))
    wrong = np.where(x > 0, np.abs(gradient), np.maximum(-gradient, 0))
    return np.inf if (x < 0).any() else (wrong / np.where(size > 0, size, 1)).max()


def constrained_least_squares(a, b, fixed=None, total=None):
    """Minimise |a x - b| over x >= 0, with some x fixed, and with sum(x) = total if given."""
    fixed = np.full(a.shape[1], np.nan) if fixed is None else fixed
    free = np.flatnonzero(np.isnan(fixed))
    x = np.nan_to_num(fixed)
    b = b - a @ x
    if len(free) and total is None:
        x[free] = scipy.optimize.nnls(a[:, free], b)[0]
    elif len(free):
        x[free] = _best_on_simplex(a[:, free], b, total - x.sum())
    return x


def _best_on_simplex(a, b, total):
    """Try every set of non-zero variables."""
    best, least = None, np.inf
    for size in range(1, a.shape[1] + 1):
        for first, *others in itertools.combinations(range(a.shape[1]), size):
            x = np.zeros(a.shape[1])
            x[others] = np.linalg.lstsq(a[:, others] - a[:, [first]], b - total * a[:, first])[0]
            x[first] = total - x.sum()
            if x.min() >= 0 and (error := np.linalg.norm(a @ x - b)) < least:
                best, least = x, error
    return best


def als(data, profiles, iterations, *, closure=None, fixed_profiles=None, fixed_spectra=None):
    """Alternate exact fits of each ion and of each scan."""
    scans, ions = data.shape
    of_ions = [None] * ions if fixed_spectra is None else fixed_spectra.T
    of_scans = [None] * scans if fixed_profiles is None else fixed_profiles
    for _ in range(iterations):
        spectra = np.transpose(
            [constrained_least_squares(profiles, data[:, j], of_ions[j]) for j in range(ions)]
        )
        profiles = np.array(
            [
                constrained_least_squares(spectra.T, data[i], of_scans[i], closure)
                for i in range(scans)
            ]
        )
    return profiles, spectra


def unimodal_regression(values, weights=None):
    """Try every place for the maximum."""
    weights = np.ones(len(values)) if weights is None else weights

    def monotone(part, increasing):
        if len(values[part]) == 0:
            return []
        return scipy.optimize.isotonic_regression(
            values[part], weights=weights[part], increasing=increasing
        ).x

    fits = [
        np.maximum(np.r_[monotone(slice(split), True), monotone(slice(split, None), False)], 0)
        for split in range(len(values) + 1)
    ]
    return min(fits, key=lambda fit: weights @ (fit - values) ** 2)


def is_unimodal(profile):
    top = profile.argmax()
    return (np.diff(profile[: top + 1]) >= 0).all() and (np.diff(profile[top:]) <= 0).all()


def simplisma(data, count, offset):
    mean, spread = data.mean(axis=0), data.std(axis=0)
    noise = offset * mean.max()
    scaled = data / np.sqrt(len(data) * (mean**2 + (spread + noise) ** 2))
    picked = []
    for _ in range(count):
        basis = np.linalg.qr(scaled[:, picked])[0]
        residual = scaled - basis @ (basis.T @ scaled)
        picked.append(int(np.argmax(spread / (mean + noise) * (residual**2).sum(axis=0))))
    return picked


def malinowski(data):
    values = np.linalg.svd(data, compute_uv=False) ** 2
    c, r = sorted(data.shape)
    indicator = [np.sqrt(values[n:].sum() / (r * (c - n))) / (c - n) ** 2 for n in range(1, c)]
    return int(np.argmin(indicator)) + 1


def hals(data, profiles, spectra, sweeps):
    """One iteration, over the values that are not NaN."""
    seen, values = ~np.isnan(data), np.nan_to_num(data)
    profiles, spectra = profiles.copy(), spectra.copy()
    for left, right, x, mask in (
        (profiles, spectra, values, seen),
        (spectra.T, profiles.T, values.T, seen.T),
    ):
        for _, c in itertools.product(range(sweeps), range(len(right))):
            step = (mask * (x - left @ right)) @ right[c] / (mask @ right[c] ** 2)
            left[:, c] = np.maximum(left[:, c] + step, 0)
    return profiles, spectra


def poisson_em(data, profiles, spectra):
    """One iteration, over the values that are not NaN."""
    seen = ~np.isnan(data)
    parts = profiles[:, :, None] * spectra[None]
    counts = parts * (np.nan_to_num(data) / parts.sum(axis=1))[:, None]
    profiles = counts.sum(axis=2) / (seen @ spectra.T)
    return profiles, counts.sum(axis=0) / (profiles.T @ seen)


def divergence(data, model):
    return np.nansum(
        scipy.special.xlogy(data, data) - scipy.special.xlogy(data, model) - data + model
    )


def lack_of_fit(data, model):
    return 100 * np.sqrt(np.nansum((data - model) ** 2) / np.nansum(data**2))
