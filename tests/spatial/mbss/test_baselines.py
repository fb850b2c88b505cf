"""What is expected of each cell, and the messy histories that it must survive."""

import numpy as np
import pytest

from tests.spatial import naive

BOTH = pytest.mark.parametrize("baseline", ["margins", "moving_average"])


@pytest.fixture
def alerts(rows):
    """The days of the year with an alert."""

    def days(baseline):
        call = f"mbss_scan(cases, locations => places, baseline => '{baseline}')"
        return [day for (day,) in rows(f"SELECT DISTINCT dayofyear(ts) - 1 FROM {call} WHERE p_any > 0.9 ORDER BY 1")]

    return days


def test_large_counts_give_the_papers_margins_and_moments(load, noise, rows):
    [counts] = noise(mean=40)
    load(counts[None])
    found = np.array(rows("SELECT baseline, alpha, beta FROM mbss_baselines(cases, latest => 1)"))
    b = naive.margins(counts[-56:])
    r = counts[-56:] / b
    beta = r.mean() / (r.var(ddof=1) - r.mean() * (1 / b).mean())
    np.testing.assert_allclose(found, [(one, r.mean() * beta, beta) for one in b[-1]], rtol=1e-9)


def test_rare_locations_do_not_unsettle_alpha(load, rows):
    rng, means = np.random.default_rng(0), np.geomspace(0.01, 20, 60)
    load(rng.poisson(means * rng.gamma(10, 0.1, (1, 400, 60))))
    [(low, high)] = rows("SELECT min(alpha), max(alpha) FROM mbss_baselines(cases)")
    assert 10 / 2 < low < high < 10 * 2


@BOTH
@pytest.mark.parametrize("level", [0, 7])
def test_constant_counts_are_poisson_and_quiet(level, baseline, load, rows, alerts):
    load(np.full((2, 60, 10), level))
    found = rows(
        f"SELECT min(baseline), max(baseline), min(alpha) FROM mbss_baselines(cases, baseline => '{baseline}')"
    )
    assert found == [pytest.approx((level, level, 1e6))] and alerts(baseline) == []


def test_only_the_moving_average_sees_an_event_that_is_everywhere(load, noise, alerts):
    counts = noise(steps=90, mean=30 * np.where(np.arange(90) % 7 > 4, 0.3, 1)[:, None])
    counts[:, 80] *= 2
    load(counts)
    assert (alerts("margins"), alerts("moving_average")) == ([], [80])


@BOTH
def test_steady_growth_is_no_event(baseline, load, noise, alerts):
    load(noise(steps=150, mean=2000 * 1.03 ** (np.arange(150) / 7)[:, None], alpha=1000))
    assert alerts(baseline) == []


@BOTH
def test_one_count_among_zeros_is_one_event(baseline, load, alerts):
    counts = np.zeros((1, 90, 10))
    counts[0, 60, 4] = 999
    load(counts)
    assert alerts(baseline) == [60]


@BOTH
def test_huge_spike_hides_neither_itself_nor_a_modest_one(baseline, load, noise, alerts):
    counts = noise(steps=90)
    counts[0, [60, 67], 4] = 1e6, 70
    load(counts)
    assert alerts(baseline) == [60, 67]


def test_margins_absorb_a_backlog_reported_everywhere_at_once(load, noise, alerts):
    level = np.where(np.arange(90) == 70, 100, 1)[:, None]
    load(noise(steps=90, mean=10 * level, alpha=1e4))
    assert alerts("margins") == []


@BOTH
def test_null_counts_are_unobserved_but_still_expected(baseline, load, rows, alerts):
    counts = np.tile(np.arange(10.0, 110, 10), (1, 70, 1))
    counts[0, 20:60, 9] = counts[0, -1, 5:] = np.nan
    load(counts)
    found = rows(f"SELECT observed, baseline FROM mbss_baselines(cases, baseline => '{baseline}', latest => 1)")
    assert [row[0] for row in found] == [10, 20, 30, 40, 50, *[None] * 5]
    assert [row[1] for row in found] == pytest.approx(np.arange(10, 110, 10))
    assert alerts(baseline) == []


def test_a_baseline_column_is_used_unless_a_method_is_named(load, noise, rows):
    load(noise(), baseline=5.0)
    [(given, mean)] = rows("SELECT DISTINCT baseline, alpha / beta FROM mbss_baselines(cases, latest => 1)")
    assert given == 5 and mean == pytest.approx(2.2, rel=0.1)
    assert rows("SELECT min(baseline) > 5 FROM mbss_baselines(cases, baseline => 'margins')") == [(True,)]
    assert rows("SELECT DISTINCT alpha, beta FROM mbss_baselines(cases, latest => 1, alpha => 9)") == [
        (9, pytest.approx(9 / mean))
    ]


def test_cases_on_a_zero_baseline_are_finite_evidence(load, rows):
    load(np.array([[[0, 1, 0, 0], [0, 0, 40, 0]]]), baseline=0.0)
    query = "SELECT p_any, log_odds, locations FROM mbss_scan(cases, locations => places, alpha => 50, beta => 50)"
    one, many = rows(query)
    assert one[0] < 0.05 and many[0] > 0.99 and np.isfinite(many[1]) and many[2] == [2]


@pytest.mark.parametrize(("kind", "baseline"), [("TIMESTAMPTZ", "moving_average"), ("TIMESTAMP", "margins")])
@pytest.mark.parametrize("start", ["2024-02-20", "2024-10-15"])
@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_hourly_habits_raise_no_alert_at_a_clock_change(start, kind, baseline, rows):
    rows("SET TimeZone = 'America/New_York'")
    rows(f"""CREATE TABLE t AS SELECT h::{kind} AS ts, i AS area, i AS x, 0 AS y, if(hour(h) > 7, 200, 10) AS count
        FROM (SELECT TIMESTAMPTZ '{start}' + to_hours(range) AS h FROM range(600)), range(5) r(i)""")
    found = rows(f"SELECT max(p_any), count(*) FROM mbss_scan(t, baseline => '{baseline}', history => 168)")
    assert found[0][0] < 0.5 and found[0][1] > 400
