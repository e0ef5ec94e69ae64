"""The sets of a channel, weighed with dense matrices and one linear solve each."""

import itertools

import numpy as np

TAIL_POWER, MISFIT_SCALE = 32, 52.0
SHORTLIST, BEST_ALONE = 8, 5


def shortlist(trace, metric, profiles):
    """The profiles that fit best alone, then those that best complete the very best."""
    if len(profiles) <= SHORTLIST:
        return list(range(len(profiles)))

    def signed_gain(direction):
        overlap = direction @ metric @ trace
        return overlap * abs(overlap) / (direction @ metric @ direction)

    ranked = sorted(range(len(profiles)), key=lambda k: -signed_gain(profiles[k]))
    best = profiles[ranked[0]]

    def completes(k):
        along = (profiles[k] @ metric @ best) / (best @ metric @ best)
        return signed_gain(profiles[k] - along * best)

    rest = sorted(ranked[BEST_ALONE:], key=completes, reverse=True)
    return (ranked[:BEST_ALONE] + rest)[:SHORTLIST]


def weigh_sets(trace, metric, stiffness, profiles, prior, triple_prior, empty_prior):
    """Yield the members, amounts, misfit and probability of each set that is not ruled out."""

    def law(misfit):
        return (1 + misfit / MISFIT_SCALE) ** -TAIL_POWER

    yield [], np.empty(0), trace @ metric @ trace, empty_prior * law(trace @ metric @ trace)
    for size in (1, 2, 3):
        for chosen in itertools.combinations(shortlist(trace, metric, profiles), size):
            members = list(chosen)
            basis = profiles[members]
            normal = basis @ metric @ basis.T + stiffness * (np.eye(size) - 1 / size)
            amounts = np.linalg.solve(normal, basis @ metric @ trace)
            if amounts.min() <= 0:
                continue
            residual = trace - amounts @ basis
            misfit = residual @ metric @ residual + stiffness * size * amounts.var()
            # The volume of the fit over that of the prior, among amounts of the same total.
            transfers = np.linalg.svd(np.ones((1, size)))[2][1:]
            occam = np.linalg.det(transfers @ normal @ transfers.T / stiffness) ** -0.5
            if size == 3:
                odds = triple_prior * sum(
                    prior[pair] for pair in itertools.combinations(members, 2)
                )
            else:
                odds = prior[members[0], members[-1]]
            yield members, amounts, misfit, odds * occam * law(misfit)


def explain(
    traces,
    weights,
    distortions,
    stiffness,
    levels,
    profiles,
    slopes,
    prior,
    triple_prior,
    empty_prior,
):
    """Return what the kernel returns."""
    count = profiles.shape[1]
    result = {
        "evidence": np.zeros(len(traces)),
        "amounts": np.zeros((len(traces), count)),
        "sets": np.zeros((count, count)),
        "triples": 0.0,
        "members": np.zeros(count),
        "need": np.zeros(count),
        "gradient": np.zeros((count, 2)),
        "curvature": np.zeros((count, 2, 2)),
    }
    for channel, (trace, level) in enumerate(zip(traces, levels, strict=True)):
        metric = np.diag(weights[channel]) - distortions[channel].T @ distortions[channel]
        forms = profiles[level]
        sets = list(
            weigh_sets(trace, metric, stiffness[channel], forms, prior, triple_prior, empty_prior)
        )
        total = sum(probability for *_, probability in sets)
        result["evidence"][channel] = np.log(total)
        for k in range(count):
            without = sum(probability for members, *_, probability in sets if k not in members)
            result["need"][k] += np.log(total / without)
        for members, amounts, misfit, probability in sets:
            share = probability / total
            result["amounts"][channel, members] += share * amounts
            result["members"][members] += share
            if len(members) == 3:
                result["triples"] += share
            elif members:
                for pair in {(members[0], members[-1]), (members[-1], members[0])}:
                    result["sets"][pair] += share
            trust = share * 2 * TAIL_POWER / (MISFIT_SCALE + misfit)
            residual = trace - amounts @ forms[members]
            for k, amount in zip(members, amounts, strict=True):
                slope, form = slopes[level, k], forms[k]
                result["gradient"][k] += trust * amount * slope @ metric @ residual
                free = slope - np.outer(slope @ metric @ form / (form @ metric @ form), form)
                result["curvature"][k] += trust * amount**2 * free @ metric @ free.T
    return result
