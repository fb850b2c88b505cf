"""The paper's formulas, one hypothesis at a time. Arrays are [stream, step, location]."""

import itertools
import math

import numpy as np
from scipy.special import logsumexp, xlogy
from scipy.stats import nbinom

MAGNITUDES = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4)
PAPER = dict.fromkeys(MAGNITUDES, 1 / 9)
WIDE = dict.fromkeys(MAGNITUDES, 0.99 / 9) | dict.fromkeys((8, 20, 50, 125, 320, 800), 0.01 / 6)


def llr(count, baseline, effect, alpha, beta):
    chance = beta / (beta + baseline)
    return nbinom.logpmf(count, effect * alpha, chance) - nbinom.logpmf(count, alpha, chance)


def circles(points, most):
    found = set()
    for centre in points:
        order = sorted(range(len(points)), key=lambda i: math.dist(centre, points[i]))
        found |= {frozenset(order[:size]) for size in range(1, most + 1)}
    return found


def rectangles(points, side, most):
    cells = np.minimum((points - points.min(0)) / np.ptp(points, axis=0) * side, side - 1).astype(int)
    return {
        frozenset(i for i, (x, y) in enumerate(cells) if left <= x < left + wide and low <= y < low + high)
        for left, low, wide, high in itertools.product(range(side), range(side), *[range(1, most + 1)] * 2)
    } - {frozenset()}


def margins(counts):
    return np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()


def gamma_prior(counts, baselines):
    c, b = counts[baselines > 0], baselines[baselines > 0]
    weights = np.minimum(b / 5, 1) ** 2
    mean = np.average(c / b, weights=weights)
    spread = max(np.cov(c / b, aweights=weights) - mean * np.average(1 / b, weights=weights), mean**2 / 1e6)
    return mean**2 / spread, mean / spread


def posteriors(counts, baselines, gammas, types, regions, max_duration, region_prior=None, magnitudes=WIDE):
    """At the last step: {(type, region, duration): (posterior, log likelihood ratio)}, and the null's posterior."""
    ratios = {}
    for name, (effects, _) in types.items():
        cells = np.array(
            [
                sum(
                    np.nan_to_num(llr(c, b, max(1 + theta * (effect - 1), 0.01), *gamma))
                    for c, b, effect, gamma in zip(counts, baselines, effects, gammas, strict=True)
                )
                for theta in magnitudes
            ]
        )
        for region, duration in itertools.product(regions, range(1, max_duration + 1)):
            sums = cells[:, -duration:, list(region)].sum(axis=(1, 2))
            ratios[name, region, duration] = logsumexp(sums, b=list(magnitudes.values()))
    region_prior = region_prior or (lambda name, region: 1 / len(regions))
    joint = {
        key: ratio + math.log(types[key[0]][1] * region_prior(*key[:2]) / max_duration) for key, ratio in ratios.items()
    }
    null = math.log(1 - sum(prior for _, prior in types.values()))
    total = logsumexp([null, *joint.values()])
    return {key: (math.exp(joint[key] - total), ratios[key]) for key in joint}, math.exp(null - total)


def kulldorff(counts, expected, conditional, regions, max_duration):
    """{(region, duration): log likelihood ratio} at the last step."""

    def score(counts, expected, region, duration):
        c, e = (values[-duration:, list(region)].sum() for values in (counts, expected))
        if c <= e:
            return 0.0
        rest = counts.sum() - c
        if conditional:
            return c * math.log(c / e) + (rest * math.log(rest / (counts.sum() - e)) if rest else 0.0)
        return c * math.log(c / e) + e - c

    return {
        key: sum(score(c, e, *key) for c, e in zip(counts, expected, strict=True))
        for key in itertools.product(regions, range(1, max_duration + 1))
    }


def poisson_ratio(c, e, total):
    """Negative for a deficit. An infinite total gives the expectation-based statistic."""
    outside = e - c if math.isinf(total) else xlogy(total - c, (total - c) / (total - e))
    return math.copysign(xlogy(c, c / e) + outside, c - e)


def bernoulli_ratio(c, n, cases, people):
    """For c cases among n people, as Kulldorff writes it; negative for a deficit."""

    def likelihood(c, n):
        return xlogy(c, c / n) + xlogy(n - c, 1 - c / n) if n else 0.0

    ratio = likelihood(c, n) + likelihood(cases - c, people - n) - likelihood(cases, people)
    return math.copysign(ratio, c * people - n * cases)


def cylinders(ratios, regions, steps, max_duration, retrospective, direction):
    """{(region, start, stop): score}, where ratios(index) gives each stream's signed ratio in [step, location]."""
    signs = {"high": [1], "low": [-1], "both": [1, -1]}[direction]
    scores = {}
    for region, stop in itertools.product(regions, range(1, steps + 1) if retrospective else [steps]):
        for start in range(max(stop - max_duration, 0), stop):
            own = ratios((slice(start, stop), sorted(region)))
            scores[region, start, stop] = max(sum(max(sign * ratio, 0) for ratio in own) for sign in signs)
    return scores


def clusters(scores):
    """(locations, start, stop, score) of each best cylinder that shares no location with a better one."""
    found, taken = [], set()
    for (region, start, stop), score in sorted(scores.items(), key=lambda item: (-item[1], len(item[0][0]))):
        if score > 1e-9 and not region & taken:
            found.append((sorted(region), start, stop, score))
            taken |= region
    return found


def connected(points, pairs, most):
    """Every subset of a location's nearest that holds it, and can be walked from it."""
    found = set()
    for centre, point in enumerate(points):
        others = sorted(range(len(points)), key=lambda i: math.dist(point, points[i]))[1:most]
        for size in range(len(others) + 1):
            for chosen in itertools.combinations(others, size):
                reached = {centre}
                for _ in chosen:
                    reached |= {i for i in chosen if any((i, j) in pairs or (j, i) in pairs for j in reached)}
                if len(reached) == size + 1:
                    found.add(frozenset(reached))
    return found
