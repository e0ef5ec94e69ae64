"""The sets of a channel, weighed with dense matrices and a fine grid of ratios."""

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


def ratio_nodes(trace, metric, basis, expected, steepness):
    """Return a pair's amounts on a grid of log ratios, each with its share of the prior."""
    logs, step = np.linspace(-14, 14, 1401, retstep=True)
    mixes = np.stack([1 / (1 + np.exp(logs)), 1 / (1 + np.exp(-logs))], axis=1)
    forms = mixes @ basis
    totals = np.maximum(forms @ metric @ trace, 0) / ((forms @ metric) * forms).sum(axis=1)
    density = steepness / 4 / np.cosh(steepness * (logs - expected) / 2) ** 2
    return totals[:, None] * mixes, density * step


def triple_node(trace, metric, basis, stiffness, strengths):
    """Return a triple's best amounts, Laplace's factor, and the misfit that its prior adds."""
    normal = basis @ metric @ basis.T + stiffness * (np.eye(3) - 1 / 3)
    amounts = np.linalg.solve(normal, basis @ metric @ trace)
    if amounts.min() <= 0:
        return amounts[None], np.zeros(1), 0.0
    transfers = np.linalg.svd(np.ones((1, 3)))[2][1:]
    occam = np.linalg.det(transfers @ normal @ transfers.T / stiffness) ** -0.5
    density = (amounts.sum() / (amounts / strengths).sum()) ** 3 / strengths.prod()
    return amounts[None], np.minimum([occam * density], 1), stiffness * 3 * amounts.var()


def weigh_sets(channel, metric, problem):
    """Yield each set's members and, for each of its nodes, amounts, probability and trust."""
    trace, profiles, prior = problem["traces"][channel], problem["profiles"], problem["prior"]
    for size in range(4):
        for chosen in itertools.combinations(shortlist(trace, metric, profiles), size):
            members, stiff = list(chosen), 0.0
            basis, strengths = profiles[members], np.exp(problem["log_strengths"][members])
            if size == 0:
                amounts, odds = np.empty((1, 0)), np.array([problem["empty_prior"]])
            elif size == 1:
                amounts = basis @ metric @ trace / (basis @ metric @ basis.T)
                odds = prior[members, members] * (amounts[0] > 0)
            elif size == 2:
                excess = np.clip(problem["log_totals"][channel] - np.log(strengths.sum()), -2, 2)
                expected = np.log(strengths[1] / strengths[0])
                expected += problem["independence"] * excess * np.tanh(expected / 2)
                steepness = problem["half_steepness"] / 2
                amounts, odds = ratio_nodes(trace, metric, basis, expected, steepness)
                odds *= prior[chosen] * amounts.any()
            else:
                stiffness = problem["stiffness"][channel]
                amounts, odds, stiff = triple_node(trace, metric, basis, stiffness, strengths)
                pairs = itertools.combinations(members, 2)
                odds *= problem["triple_prior"] * sum(prior[pair] for pair in pairs)
            if members:
                odds = odds * problem["affinities"][channel, members[strengths.argmax()]]
            residuals = trace - amounts @ basis
            misfit = ((residuals @ metric) * residuals).sum(axis=1) + stiff
            law = (1 + misfit / MISFIT_SCALE) ** -TAIL_POWER
            yield members, amounts, odds * law, 2 * TAIL_POWER / (MISFIT_SCALE + misfit)


def explain(**problem):
    """Return what the kernel returns."""
    traces, profiles, slopes = problem["traces"], problem["profiles"], problem["slopes"]
    count, shared = len(profiles), slopes.shape[1] - 2
    # Species x parameters x bins: each profile's slope by every parameter.
    jacobian = np.zeros((count, 2 * count + shared, traces.shape[1]))
    for k in range(count):
        jacobian[k, [2 * k, 2 * k + 1, *range(2 * count, 2 * count + shared)]] = slopes[k]
    result = {
        "evidence": np.zeros(len(traces)),
        "amounts": np.zeros((len(traces), count)),
        "presence": np.zeros((len(traces), count)),
        "sets": np.zeros((count, count)),
        "triples": 0.0,
        "gradient": np.zeros(2 * count + shared),
        "curvature": np.zeros((2 * count + shared,) * 2),
    }
    for channel, trace in enumerate(traces):
        distortions = problem["distortions"][channel]
        metric = np.diag(problem["weights"][channel]) - distortions.T @ distortions
        sets = list(weigh_sets(channel, metric, problem))
        total, trusted = sum(probability.sum() for _, _, probability, _ in sets), 0.0
        result["evidence"][channel] = np.log(total)
        for members, amounts, probability, trust in sets:
            shares = probability / total
            trusted += shares @ trust
            result["amounts"][channel, members] += shares @ amounts
            result["presence"][channel, members] += shares.sum()
            if len(members) == 3:
                result["triples"] += shares.sum()
            elif members:
                for pair in {(members[0], members[-1]), (members[-1], members[0])}:
                    result["sets"][pair] += shares.sum()
            pulls = (amounts.T * shares * trust) @ (trace - amounts @ profiles[members]) @ metric
            result["gradient"] += np.einsum("kpb,kb->p", jacobian[members], pulls)

        amounts = result["amounts"][channel]
        held = amounts * (amounts > 1e-3 * amounts.sum()) * (result["presence"][channel] > 0.03)
        moves, parts = np.einsum("k,kpb->pb", held, jacobian), held[:, None] * profiles
        metric *= trusted
        absorbed = np.linalg.solve(parts @ metric @ parts.T + np.eye(count), parts @ metric)
        result["curvature"] += moves @ (metric - metric @ parts.T @ absorbed) @ moves.T
    return result
