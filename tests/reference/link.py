"""The kernels of link, written as their definitions read.

A formula is a tuple of counts. A spectrum is a list of peaks.
"""

import itertools
import math
import operator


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


def search(cores, masses, valences, mass, width, ceiling, bonds, closed_shell):
    """List the formulas in a window, by core, hydrogens and carbons."""
    found = []
    for core in cores:
        for hydrogens, carbons in itertools.product(range(ceiling[1] + 1), range(ceiling[0] + 1)):
            formula = [carbons, hydrogens, *core[2:]]
            if abs(mass - sum(map(operator.mul, formula, masses))) > width:
                continue
            twice_dbe = 2 + sum(
                n * (valence - 2) for n, valence in zip(formula, valences, strict=True)
            )
            is_allowed = bonds[0] <= twice_dbe <= bonds[1] and not (closed_shell and twice_dbe % 2)
            if is_allowed and fits(formula, ceiling):
                found.append(formula)
    return found


def strongest(peaks, mz, rt, width, reach):
    """A peak is (mz, rt, area). Returns the index of the first of the strongest, or -1."""
    near = [i for i, p in enumerate(peaks) if abs(p[0] - mz) <= width and abs(p[1] - rt) <= reach]
    return max(near, key=lambda index: peaks[index][2], default=-1)
