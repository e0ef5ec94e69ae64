"""Subformula support and the fragment chain, written as their definitions read.

A formula is a tuple of counts. A spectrum is a list of peaks.
"""

import math


def fits(fragment, parent):
    return all(count <= limit for count, limit in zip(fragment, parent, strict=True))


def support(spectrum, parent):
    """A peak is a list of (formula, value)."""
    return sum(
        max((value for formula, value in peak if fits(formula, parent)), default=0.0)
        for peak in spectrum
    )


def rank(spectrum, parents, margin):
    """A parent is (formula, bonus). Returns (index, support) of those near the best, best first."""
    scores = [support(spectrum, formula) + bonus for formula, bonus in parents]
    near = [index for index, score in enumerate(scores) if score >= max(scores) - margin]
    near.sort(key=lambda index: -scores[index])
    return [(index, support(spectrum, parents[index][0])) for index in near]


def explain(peak, parent):
    """Return the index of the first formula of highest value inside the parent, or None."""
    inside = [index for index, (formula, _) in enumerate(peak) if fits(formula, parent)]
    return max(inside, key=lambda index: peak[index][1], default=None)


def chain(spectrum):
    """A peak is (mz, area, formulas). Returns a flag a formula, and a percentage a peak."""
    earlier, flags, percents = [], [], []
    for mz, area, formulas in spectrum:
        if not formulas or (not earlier and len(formulas) > 10):
            flags += [False] * len(formulas)
            percents.append(0.0)
            continue
        total = sum(area for _, area, _ in earlier)
        weighted = [(mz * math.log1p(100 * area / total), kept) for mz, area, kept in earlier]
        supports = [
            sum(weight for weight, kept in weighted if any(fits(part, formula) for part in kept))
            for formula in formulas
        ]
        best = max(supports)
        flags += [value == best for value in supports]
        percents.append(100 * best / sum(weight for weight, _ in weighted) if earlier else 0.0)
        earlier.append(
            (mz, area, [f for f, s in zip(formulas, supports, strict=True) if s == best])
        )
    return flags, percents
