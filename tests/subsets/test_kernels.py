"""Each kernel beside a slow, obvious version."""

import itertools
import math
import statistics

import numpy as np
import pytest

from duckevents_udfs.subsets import baseline, evidence, residuals, rhythm, shifts
from duckevents_udfs.subsets.segments import Dimension, Segments, add_up

BINS, LEAVES = 20, 12


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def segments(random):
    return Segments([Dimension(name, ["0", "1", "2"], random.integers(3, size=LEAVES)) for name in "abc"], 2)


@pytest.fixture
def history(random):
    exposure = random.poisson(3, (BINS, LEAVES)).astype(np.float32)
    return baseline.History(
        values=random.normal(2, 3, exposure.shape) * exposure,
        exposure=exposure,
        trust=random.uniform(0.1, 1, exposure.shape).astype(np.float32),
        eras=(random.random(exposure.shape) < 0.05).cumsum(axis=0).astype(np.uint8),
        neighbours=rhythm.neighbours(rhythm.Rhythm(np.arange(BINS) % 2, 2), np.ones(BINS, bool), False),
        ratio=False,
        unit=0.5,
    )


@pytest.fixture
def sums(random):
    volume = random.gamma(1, 9, (BINS, LEAVES))
    parts = random.poisson(volume) - volume, volume, random.normal(0, 0.3, BINS), random.uniform(0, 0.1, (BINS, 2))
    return evidence.Sums(*(part.astype(np.float32) for part in parts))


def test_segments_are_every_choice_of_values_and_sum_their_leaves(segments, random):
    cells = random.poisson(1, (BINS, LEAVES)).astype(np.float32)
    found = np.empty((BINS, len(segments)), np.float32)
    add_up(cells, segments.of_leaf, np.arange(BINS), found)
    expected = [
        cells[:, [all(d.codes[leaf] == v for d, v in zip(held, values, strict=True)) for leaf in range(LEAVES)]].sum(1)
        for depth in range(3)
        for held in itertools.combinations(segments.dimensions, depth)
        for values in sorted({tuple(d.codes[leaf] for d in held) for leaf in range(LEAVES)})
    ]
    assert np.array_equal(found.T, expected)


@pytest.mark.parametrize("past_only", [False, True])
def test_neighbours_are_the_nearest_learnable_bins_of_the_slot(random, past_only):
    learnable = random.random(100) < 0.8
    found = rhythm.neighbours(rhythm.Rhythm(np.arange(100) % 7, 7), learnable, past_only)
    for t, row in enumerate(found):
        before, after = ([u for u in side if learnable[u]] for side in (range(t % 7, t, 7), range(t + 7, 100, 7)))
        expected = before[-6:] if past_only else before[-max(4, 8 - len(after)) :] + after[: max(4, 8 - len(before))]
        assert row[row >= 0].tolist() == expected


@pytest.mark.parametrize("ratio", [False, True])
def test_the_baseline_is_a_weighted_mean_within_an_era(history, ratio):
    excess, volume = np.empty((2, BINS, LEAVES), np.float32)
    baseline.depart(history._replace(ratio=ratio), np.arange(BINS), excess, volume)
    for t, others in enumerate(history.neighbours):
        weights = history.trust[others] * (history.eras[others] == history.eras[t])
        total, size, exposed = (
            (weights * cells[others]).sum(0) for cells in (history.values, abs(history.values), history.exposure)
        )
        known = (exposed > 0) | ratio
        with np.errstate(all="ignore"):
            mean, scale = (
                (part + 2 * ratio * part.sum() / exposed.sum()) / (exposed + 2 * ratio) for part in (total, size)
            )
            scale = (scale + size.sum() / exposed.sum()) / 2 if ratio else scale
            change = history.values[t] - mean * history.exposure[t]
            assert np.allclose(excess[t], np.where(known, 2 * change, 0), atol=1e-3)
            assert np.allclose(volume[t], np.where(known, 2 * scale * history.exposure[t], 0), atol=1e-3)


def test_a_leaf_is_trusted_as_little_as_its_oddest_segment(segments, random):
    squares = random.exponential(9, len(segments)).astype(np.float32)
    trust = np.empty(LEAVES, np.float32)
    baseline.distrust(squares, segments.of_leaf, trust)
    assert np.allclose(trust, 1 / (1 + (np.sqrt(squares[segments.of_leaf].max(0)) / 3.5) ** 4))


def test_clumps_are_what_passes_twice_the_volume_or_falls_under_nothing(history, sums):
    squares, changes = np.zeros((2, 2, LEAVES))
    volumes = np.zeros(LEAVES)
    excess = 5 * sums.excess
    residuals.add_clumps(history, excess, sums.volume, sums.common, np.arange(BINS), squares, changes, volumes)
    expected = sums.volume * (1 + sums.common.clip(0)[:, None])
    observed = sums.volume + excess
    refunds = np.minimum(-2 * history.values, -excess).clip(0)
    assert np.allclose(squares, [((observed - 2 * expected).clip(0) ** 2).sum(0), (refunds**2).sum(0)], rtol=1e-4)
    assert np.allclose(changes, [(observed - expected).clip(0).sum(0), (-excess).clip(0).sum(0)], rtol=1e-4)
    assert np.allclose(volumes, sums.volume.sum(0))


def window(sums, bins, i):
    """A segment's excess, its excess beyond the common change, its Poisson variance and its doubt."""
    excess, volume = (sum(float(cells[t, i]) for t in bins) for cells in (sums.excess, sums.volume))
    shared = sum(sums.common[t] * sums.volume[t, i] for t in bins) * (i > 0)
    doubt = sum(sums.doubt[t] @ [sums.volume[t, i], max(sums.excess[t, i], 0)] for t in bins) * (i > 0)
    own, mean = excess - shared, max(volume + shared, volume / 2)
    return excess, own, max(mean + own / 3, mean / 2, -own / 2) + 0.25, doubt


@pytest.mark.parametrize("width", [1, 4])
def test_dispersion_is_a_clipped_mean_square(sums, width):
    sums.excess[7] += 500
    learnable = np.arange(BINS) != 3
    dispersion, windows = np.empty((2, LEAVES), np.float32)
    evidence.measure(sums, learnable, width, 0, dispersion, windows)
    for i in range(LEAVES):
        spans = [[t for t in range(s, s + width) if t != 3] for s in range(0, BINS - width + 1, max(width // 2, 1))]
        squares = [own**2 / variance for _, own, variance, _ in (window(sums, bins, i) for bins in spans)]
        count = sum(min(1, sums.volume[bins, i].sum() + max(sums.excess[bins, i].sum(), 0)) for bins in spans)
        expected = math.inf
        for _ in range(5):
            expected = sum(min(square, 16 * expected) for square in squares) / count
        assert (dispersion[i], windows[i]) == pytest.approx((expected, count / min(width, 2)), rel=1e-3)


@pytest.mark.parametrize("sign", [-1, 0, 1])
def test_the_strongest_window_is_that_of_a_full_search(sums, random, sign):
    shapes = [(2, LEAVES), (2, LEAVES), (2, LEAVES), LEAVES]
    dispersion, freedom, clumps, cost = (random.uniform(0.2, 2, shape).astype(np.float32) for shape in shapes)
    noise = evidence.Noise(np.array([1, 3]), dispersion, 2 + 9 * freedom, clumps, cost)
    scores, (seeds, widths) = np.empty(BINS), np.zeros((2, BINS), np.int64)
    evidence.strongest(sums, noise, np.arange(BINS), sign, scores, seeds, widths)
    for t in range(BINS):
        candidates = []
        for (row, width), i in itertools.product(enumerate([1, 3][: 1 + (t > 1)]), range(LEAVES)):
            excess, own, variance, doubt = window(sums, range(t + 1 - width, t + 1), i)
            square = 0
            if own * excess > 0 and own * sign >= 0:
                variance = dispersion[row, i] * variance + clumps[int(own < 0), i] * abs(own) / 3 + doubt**2
                square, nu = min(abs(own), 2 * abs(excess)) ** 2 / variance, noise.freedom[row, i]
                candidates.append(((nu + 1) / 2 * math.log(1 + square / nu) - cost[i] - math.log(width), i, width))
            found = evidence.squared_deviations(sums, noise, t + 1 - width, t + 1, row, sign)[i]
            assert found == pytest.approx(square, abs=1e-3)
        if candidates:
            assert (scores[t], seeds[t], widths[t]) == pytest.approx(max(candidates), abs=1e-3)
        else:
            assert scores[t] == -np.inf


def test_a_separation_is_the_gap_between_three_blocks_on_either_side(random):
    values = random.poisson(np.where(np.arange(BINS)[:, None] < 9, 50, [50, 0, 200])).astype(float)
    squares, dispersion = shifts.separations(values, np.ones_like(values))
    for i, levels in enumerate(values.T):
        moves = [(a - b) ** 2 / ((a + b) / 2 + 1) for a, b in itertools.pairwise(levels) if a or b]
        n, spared = len(moves), min(4, len(moves) // 4)
        mean = (statistics.mean(sorted(moves)[:-spared]) / 2 * (n + 3 * spared) + 3) / (n + 3)
        median = (n * statistics.median_high(moves) / 0.91 + 3) / (n + 3)
        assert dispersion[i] == pytest.approx(mean)
        for block in range(3, BINS - 3):
            low, high = sorted([levels[block - 3 : block], levels[block + 1 : block + 4]], key=min)
            square = max(min(high) - max(low), 0) ** 2 / ((min(high) + max(low)) / 2 + 1)
            assert squares[block, i] == pytest.approx(square / (mean if low.any() else min(mean, median)))
