"""The kernels against enumeration, and the samplers against distributions worked out another way."""

import numpy as np
import pytest
from scipy.special import gammaln

from duckevents_udfs.cascade import conjugate, population, recursions
from duckevents_udfs.cascade.conjugate import Prior, Statistics
from duckevents_udfs.cascade.model import Clicks, Labels, workspace
from tests.cascade import naive

SHAPES = [(2, 1, False), (3, 1, False), (3, 1, True), (4, 1, False), (3, 2, False), (4, 3, True)]
VISIT = naive.Scale(max_gap=4.0, mean_pause=0.6, pause_share=0.3)
CASES = pytest.mark.parametrize(
    ("levels", "slots", "idle", "scale"),
    [*((*shape, naive.PAPER) for shape in SHAPES), (2, 1, False, VISIT), (3, 1, True, VISIT), (4, 3, False, VISIT)],
)


class Case:
    def __init__(self, levels, slots, idle, scale):
        rng = np.random.default_rng([levels, slots])
        self.edges = np.cumsum([0.3, 0.2, 0.05, 0.1, 4.4, 0.3, 0.9])
        self.rates = rng.uniform(0.1, 0.6, (3, levels)) * conjugate.existing(levels)
        self.profile = rng.uniform(0.3, 2, (slots, 3, levels)) if slots > 1 else np.ones((1, 3, levels))
        phase = self.edges[:-1] % slots if slots > 1 else np.empty(0)
        gaps, idles = np.diff(self.edges), np.array([idle])
        self.clicks = Clicks(gaps, np.array([0, 6]), phase, 1.0, idles, idles, gaps > scale.max_gap, scale.mean_pause)
        self.model = self.edges, self.rates, self.profile, scale
        self.work = workspace(6, slots, levels)
        self.labels = Labels(*np.zeros((2, levels - 1, 6)))
        self.paths = naive.paths(self.edges, self.rates, self.profile, idle, scale)

    def forward(self):
        _, rates, profile, scale = self.model
        return recursions.filter_forward(self.clicks, 0, rates, rates, profile, scale.pause_share, self.work)

    def tally(self):
        result = np.zeros((2, *self.rates.shape))
        conjugate.tally_user(self.work, self.profile, *result)
        return result

    def expected_tally(self):
        return naive.mean(self.paths, lambda path: naive.statistics(path, *self.model))

    def expected_pauses(self):
        paused = naive.mean(self.paths, lambda path: sum(naive.pause_chances(path, *self.model)))
        at_level_1 = naive.mean(self.paths, lambda path: path[1:-1].count(1))
        return [paused, at_level_1 - paused] if self.clicks.mean_pause else [0, 0]


@CASES
def test_likelihood_and_labels_match_enumeration(levels, slots, idle, scale):
    case = Case(levels, slots, idle, scale)
    assert case.forward() == pytest.approx(np.log(sum(case.paths.values())), abs=1e-11)
    recursions.smooth(case.clicks, 0, case.work, 1.0, case.labels)
    gaps = naive.mean(case.paths, lambda path: np.array(path) >= np.arange(1, levels)[:, None])
    assert case.labels.gap == pytest.approx(gaps, abs=1e-12)
    assert case.labels.click[:, :-1] == pytest.approx(naive.p_active(case.paths, levels).T, abs=1e-12)


@CASES
def test_e_step_matches_enumeration(levels, slots, idle, scale):
    case = Case(levels, slots, idle, scale)
    case.forward()
    recursions.smooth(case.clicks, 0, case.work, 0.0, case.labels)
    conjugate.expect_sources(case.work)
    assert case.tally() == pytest.approx(case.expected_tally(), abs=1e-11)
    assert case.work.pauses[:2] == pytest.approx(case.expected_pauses())

    by_slot = Statistics(*np.zeros((2, slots, 3, levels)))
    conjugate.tally_slots(case.work, case.rates, by_slot)
    assert by_slot.counts.sum(0) == pytest.approx(case.tally()[0])
    assert (by_slot.exposure * case.profile).sum(0) == pytest.approx(case.tally()[1] * case.rates)


@CASES
def test_sampled_paths_average_to_enumeration(levels, slots, idle, scale):
    case, rng, draws = Case(levels, slots, idle, scale), np.random.default_rng(0), []
    pauses = np.zeros(2)
    for _ in range(2000):
        case.forward()
        recursions.sample_levels(case.clicks, 0, case.work, rng)
        conjugate.sample_sources(case.work, rng)
        draws.append(case.tally())
        pauses += case.work.pauses[:2] / 2000
    assert pauses == pytest.approx(case.expected_pauses(), abs=0.07)
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    assert (np.abs(np.mean(draws, axis=0) - case.expected_tally()) <= 4 * error + 0.004).all()


@pytest.mark.parametrize(
    ("event", "birth"), [((5.0, 1.0), (2.0, 1.0)), ((4.0, 2.0), (6.0, 1.5)), ((20.0, 20.0), (30.0, 10.0))]
)
def test_ordered_rates_follow_the_truncated_gammas(event, birth):
    fast, slow = np.meshgrid(*[np.linspace(0.01, 25, 1500)] * 2, indexing="ij")
    log_density = sum((shape - 1) * np.log(x) - rate * x for (shape, rate), x in ((event, fast), (birth, slow)))
    density = np.exp(log_density) * (1 + np.sign(fast - slow))

    rng, draws = np.random.default_rng(0), [(1.0, 0.5)]
    for _ in range(4000):
        draws.append(conjugate.sample_ordered(event, birth, draws[-1][1] / draws[-1][0], rng))
    assert all(fast >= slow for fast, slow in draws)
    assert np.mean(draws, axis=0) == pytest.approx([np.average(x, weights=density) for x in (fast, slow)], rel=0.03)


@pytest.mark.parametrize("move_users", [False, True])
def test_population_sampler_matches_the_integrated_posterior(move_users):
    counts = np.array([0.0, 1, 1, 2, 3, 3, 5, 8, 9, 15, 22, 4])
    shape, mean = np.meshgrid(np.geomspace(0.5, 1e4, 500), np.geomspace(0.1, 100, 300))
    rate = shape / mean
    log_density = np.log(shape / (0.1 + shape) ** 2 * mean / (1 + mean) ** 2)
    for count in counts:
        log_density += (
            gammaln(shape + count) - gammaln(shape) + shape * np.log(rate) - (shape + count) * np.log(rate + 2)
        )
    density = np.exp(log_density - log_density.max())

    rng, prior, draws = np.random.default_rng(0), Prior(np.ones((3, 1)), np.ones((3, 1))), []
    rates, tally = np.zeros((12, 3, 1)), Statistics(np.zeros((12, 3, 1)), np.full((12, 3, 1), 2.0))
    tally.counts[:, 0, 0] = counts
    for _ in range(5000):
        a, b = prior.shape[0, 0], prior.shape[0, 0] / prior.mean[0, 0]
        rates[:, 0, 0] = rng.gamma(a + counts, 1 / (b + 2))
        population.sample(rates, tally, np.ones((3, 1)), move_users, rng, prior)
        draws.append(np.log([prior.shape[0, 0], prior.mean[0, 0]]))
    expected = [np.average(np.log(x), weights=density) for x in (shape, mean)]
    assert np.mean(draws, axis=0) == pytest.approx(expected, abs=0.035)
