"""The loops of the ranking, written the slow and obvious way."""

import itertools
import math
from collections import Counter

import numpy as np
from scipy import stats

from mzkern import Formula
from mzkern.annotation._mixture import HETEROATOMS, TYPICAL_CARBONS


def _count_chance(count, centre, log_scale):
    law = stats.fisk(c=np.exp(-log_scale), scale=np.exp(centre))
    return (law.sf(count - 0.5) if count > 1 else 1.0) - law.sf(count + 0.5)


def mixture_chance(mixture, atoms):
    carbons = atoms["C"]
    size = math.log(carbons / TYPICAL_CARBONS)
    chance = mixture.share * _count_chance(carbons, *mixture.carbon)
    usual = mixture.dbe[0] + mixture.dbe[1] * (carbons - TYPICAL_CARBONS)
    for place, element in enumerate(HETEROATOMS):
        (level, slope), (centre, growth, scale) = mixture.presence[place], mixture.count[place]
        present, count = stats.logistic.cdf(level + slope * size), atoms.get(element, 0)
        own = _count_chance(count, centre + growth * size, scale)
        chance = chance * (present * own if count else 1 - present)
        usual = usual + count * mixture.dbe_per_atom[place]
    scale = np.exp(mixture.dbe[2] + size / 2)
    return (chance * stats.t.pdf(Formula(atoms).dbe, 7, usual, scale)).sum()


def cost(row, by_count, by_variety, rules):
    total = sum(
        table[min(atoms, len(table) - 1)] for atoms, table in zip(row, by_count, strict=True)
    )
    total += by_variety[np.count_nonzero(row)]
    return total + sum(min(max(rule[:-2] @ row + rule[-2], 0), rule[-1]) for rule in rules)


def bell(deviation):
    return stats.t.pdf(deviation, 4) / stats.t.pdf(0, 4)


def relatives(counts, steps, belief, least):
    believed = Counter()
    for row, share in zip(counts, belief, strict=True):
        believed[tuple(row)] += share
    near = [[believed[tuple(row + step)] for step in [*steps, *-steps]] for row in counts]
    return [sum(min(share, 1) for share in shares if share >= least) for shares in near]


def sample_factor(peak, counts, expected, belief, relatives):
    """The columns are C, H, N, O and then others; a family is all but C, H and O."""
    family = [(row[2], *row[4:]) for row in counts]
    edges = (0.6, 1.0, 1.4, 1.8), (0.01, 0.1, 0.2, 0.35), (0.15, 0.4, 0.7, 1.5)
    region = [
        tuple(
            sum(
                row[axis + 1] > np.float32(edge) * np.float32(max(row[0], 1))
                for edge in edges[axis]
            )
            for axis in range(3)
        )
        for row in counts
    ]
    due = np.bincount(peak, belief)[peak] * expected
    votes = belief / np.bincount(peak)[peak]
    trust = min(votes.sum() / (votes.sum() + 20), 0.9)
    factors = []
    for row in range(len(counts)):
        usual = 1.0
        for has in (np.array(family) > 0).T:
            usual *= (belief[has == has[row]].sum() + 3) / (due[has == has[row]].sum() + 3)
        kin = np.array([each == family[row] for each in family])
        near = np.array([each == region[row] for each in region])
        by_family = (belief[kin].sum() - belief[row] + 2 * usual) / (due[kin].sum() + 2)
        excess = (votes[near].sum() - votes[row]) / (votes.sum() * near.mean() + 1)
        factors.append((1 + 4 * relatives[row]) * by_family * (1 - trust + trust * excess))
    return factors


def isotope_factor(index, peak, atoms, swaps, reliability):
    """For swaps (column, shift, ratio) that do not blend with 13C, at charge 1."""
    gain, loss, limit, tolerance = 1.0, 1.0, index.limit[peak], index.tolerance[peak]
    for column, shift, ratio in swaps:
        expected, target = atoms[column] * ratio * index.intensity[peak], index.mz[peak] + shift
        if expected <= 0.15 * limit:
            continue
        distance = np.abs(index.mz - target)
        rising = np.argsort(index.mz)
        below, above = rising[index.mz[rising] < target], rising[index.mz[rising] >= target]
        beside = [each for each in (*below[-2:], *above[:2]) if distance[each] <= 10 * tolerance]
        visibility = (1 if len(below) and len(above) else 0.95) / (1 + (limit / expected) ** 3)
        if any(index.intensity[each] > 0.8 * expected for each in beside):
            visibility = 0
        support = 0
        if distance.min() <= tolerance:
            error = math.hypot(0.2, 0.2 * limit / expected)
            fit = bell(math.log(index.intensity[distance.argmin()] / expected) / error) / error
            support = fit / ((distance < 0.05).sum() * tolerance / 0.05 + 0.02)
            visibility = 1 if support > 1 and expected > limit else visibility
        odds = 1 + reliability * (support - visibility)
        gain, loss = gain * max(odds, 1), loss * min(odds, 1)
    return gain * max(loss, (1 - reliability) ** 2)


def order(offsets, scores, most):
    groups = (range(begin, end) for begin, end in itertools.pairwise(offsets))
    return [row for rows in groups for row in sorted(rows, key=lambda row: -scores[row])[:most]]
