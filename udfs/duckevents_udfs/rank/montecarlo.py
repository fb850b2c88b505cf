"""The paper's Monte Carlo null (section 3.4), as a check on the analytic one."""

import math

import numpy as np

from duckevents_udfs.data.batch import Batch, Results
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.rank.ranks import rank
from duckevents_udfs.rank.wilcoxon import rank_sum_log10p
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped
from duckevents_udfs.stats.sorting import argsort

MAX_DRAWS = 10**10
MAX_SUMS = 10**7


def sampled_log_p(values: Floats, event: np.void, samples: int, seed: int, stop: Stop) -> float:
    """ln of the share of random windows of the series' own mid-ranks that are as extreme, the event included."""
    n = len(values)
    width = int(event["width"])
    sign = int(event["sign"])
    deviations = np.diff(rank(values, argsort(values), np.ones(n, np.bool_)).prefix).astype(np.int64)
    observed = sign * (2 * event["rank_sum"] - width * (n + 1))
    sums = _sample_sums(deviations, width, samples, seed, stop)
    return math.log((1 + np.count_nonzero(sign * sums >= observed)) / (1 + samples))


def distribution(batch: Batch) -> Results:
    """Every sum that a window can have, with its analytic and its sampled probability: Figure 2."""
    width = batch.options.width
    n = batch.options.n
    samples = batch.options.samples
    if width > n:
        raise UsageError(f"width => {width} is more than n => {n}. Give a width of at most n.")
    count = width * (n - width) + 1
    least = width * (width + 1) // 2
    if count > MAX_SUMS:
        raise UsageError(f"that is {count:,} sums; the limit is {MAX_SUMS:,}. Use rank_sum_log10p for single sums.")
    sums = least + np.arange(count)
    log10_p = rank_sum_log10p(sums.astype(float), np.full(count, float(width)), np.full(count, float(n)))
    lower = np.diff(10 ** log10_p[: (count + 1) // 2], prepend=0.0).clip(0.0)
    drawn = _sample_sums(np.arange(1, n + 1), width, samples, batch.options.seed, batch.workers.stop)
    batch.workers.check()
    columns = {
        "rank_sum": sums,
        "probability": np.concatenate([lower, lower[: count // 2][::-1]]),
        "sampled": np.bincount(drawn - least, minlength=count) / samples,
        "log10_p": log10_p,
    }
    return Results.of([columns])


def _sample_sums(ranks: Ints, width: int, samples: int, seed: int, stop: Stop) -> Ints:
    if samples * width > MAX_DRAWS:
        raise UsageError(
            f"{samples:,} samples of {width:,} points are over the limit of {MAX_DRAWS:,} draws. Give fewer samples."
        )
    return _draw(ranks, width, samples, np.random.default_rng(seed), stop)


@kernel
def _draw(ranks: Ints, width: int, samples: int, rng: np.random.Generator, stop: Stop) -> Ints:
    """Sums of `width` ranks without replacement, by the first steps of a shuffle."""
    sums = np.zeros(samples, np.int64)
    for sample in range(samples):
        if stopped(stop):
            break
        for i in range(width):
            j = i + int(rng.random() * (len(ranks) - i))
            ranks[i], ranks[j] = ranks[j], ranks[i]
            sums[sample] += ranks[i]
    return sums
