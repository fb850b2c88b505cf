"""Pruning changes the time taken and nothing else."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from duckevents_udfs.intensity import functional_pruning
from duckevents_udfs.intensity.functional_pruning import NO_LIMITS
from duckevents_udfs.intensity.timeline import Cells
from tests.intensity import naive

GO = np.zeros(1, np.uint8)


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    events=st.lists(st.tuples(st.integers(0, 400), st.sampled_from([0, 1, 1, 1, 2, 30])), min_size=2, max_size=25),
    margins=st.tuples(st.sampled_from([0, 9]), st.sampled_from([0, 200])),
    min_events=st.sampled_from([0, 0, 1, 4]),
    min_duration=st.sampled_from([0, 0, 16]),
    penalty=st.sampled_from([0, 0.5, 4]),
)
def test_pruned_search_equals_the_quadratic_recurrence(events, margins, min_events, min_duration, penalty, load, rows):
    times, weights = map(list, zip(*[(0, 4), (17, 1), *events], strict=True))
    start, end = -margins[0], max(times) + margins[1]
    path = naive.Sequence(times, weights, start, end, min_events, min_duration).path(30)
    load(t=times, count=weights)
    rest = f"""start_time => {start}, end_time => {end}, resolution => 0,
        min_events => {min_events}, min_duration => {min_duration}"""
    assert [score for (score,) in rows(f"SELECT log_likelihood FROM intensity_path(e, 30, {rest})")] == pytest.approx(
        path, abs=1e-9
    )
    pieces = (len(path) + 1) // 2
    total = "SELECT count(*), sum(log_likelihood) FROM intensity_segment"
    assert rows(f"{total}(e, {pieces}, {rest})") == [(pieces, pytest.approx(path[pieces - 1], abs=1e-9))]
    [(pieces, score)] = rows(f"{total}(e, penalty => {penalty}, {rest})")
    best = max(score - penalty * k for k, score in enumerate(path, 1))
    assert score - penalty * pieces == pytest.approx(best, abs=1e-9)


def totals(kind, rng, size=1500):
    ones = np.ones(size)
    counts, lengths = {
        "constant": (ones, rng.exponential(size=size)),
        "even": (ones, ones),
        "rising": (ones, 1 / np.arange(1, size + 1)),
        "bursts": (ones, np.exp(rng.normal(0, 4, size))),
        "zeros": (rng.poisson(0.02, size) * 50.0, ones),
        "large": (rng.poisson(1e9 + 2e4 * (np.arange(size) // 100 % 2)).astype(float), ones),
    }[kind]
    exposure = np.append(0, lengths.cumsum()) * counts.sum() / lengths.sum()
    return Cells(np.append(0, counts.cumsum()), exposure, exposure)


@pytest.mark.parametrize("penalty", [0.3, 7.0])
@pytest.mark.parametrize("kind", ["constant", "even", "rising", "bursts", "zeros", "large"])
def test_long_and_awkward_sequences_are_solved_exactly(kind, penalty):
    cells = totals(kind, np.random.default_rng(1))
    edges = functional_pruning.penalised(cells, NO_LIMITS, penalty, GO)
    m, d = np.diff(cells.counts[edges]), np.diff(cells.exposure[edges])
    score = (m * np.log(np.maximum(m, 1) / d) - m).sum() - penalty * (len(m) - 1)
    assert score == pytest.approx(naive.best_penalised(cells.counts, cells.exposure, penalty), rel=1e-13, abs=1e-8)


@pytest.mark.parametrize("kind", ["constant", "even", "bursts", "zeros", "large"])
def test_few_candidates_stay_alive(kind):
    cells = totals(kind, np.random.default_rng(2), 20_000)
    gains, _ = functional_pruning.layered(cells, NO_LIMITS._replace(work=40.0 * 4 * 20_000), 4, False, GO)
    assert len(gains) == 4


def test_search_gives_up_at_its_limit_or_when_stopped():
    cells = totals("rising", np.random.default_rng(0))
    with pytest.raises(functional_pruning.TooSlowError):
        functional_pruning.layered(cells, NO_LIMITS._replace(work=1e4), 3, True, GO)
    with pytest.raises(functional_pruning.TooSlowError):
        functional_pruning.penalised(cells, NO_LIMITS, 5.0, np.ones(1, np.uint8))
