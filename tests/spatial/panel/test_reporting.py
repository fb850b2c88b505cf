"""How places report: the weekend on Monday, late, or with corrections. Both scans must cope."""

import duckdb
import numpy as np
import pytest

from duckevents import DuckEventsWarning

pytestmark = pytest.mark.filterwarnings("error::duckevents.DuckEventsWarning")

KULLDORFF = "kulldorff_scan(cases, locations => places, history => 56, replications => 199, top => 1"
ALERTS = {
    "margins": "SELECT DISTINCT dayofyear(ts) - 1 FROM mbss_scan(cases, locations => places{}) WHERE p_any > 0.9",
    "moving_average": """SELECT DISTINCT dayofyear(ts) - 1
        FROM mbss_scan(cases, locations => places, baseline => 'moving_average'{}) WHERE p_any > 0.9""",
    "permutation": f"""SELECT dayofyear(start_time) - 1 FROM {KULLDORFF}, statistic => 'permutation'{{}})
        WHERE llr > 14""",
    "population": f"SELECT dayofyear(start_time) - 1 FROM {KULLDORFF}{{}}) WHERE llr > 14",
}
EVERY_SCAN = pytest.mark.parametrize("scan", ALERTS)
MEANS = np.linspace(4, 16, 30)


@pytest.fixture
def counts():
    return np.random.default_rng(3).poisson(MEANS, (1, 84, 30)).astype(float)


@pytest.fixture
def alerts(rows):
    return lambda scan, arguments: sorted(day for (day,) in rows(ALERTS[scan].format(arguments)))


def hold_back(counts, locations, days):
    """These locations report the days before each Monday on that Monday."""
    for monday in range(7, counts.shape[1] + 1, 7):
        counts[:, monday : monday + 1, locations] += counts[:, monday - days : monday, locations].sum(1, keepdims=True)
        counts[:, monday - days : monday, locations] = 0


@EVERY_SCAN
@pytest.mark.parametrize(("late", "days"), [(slice(10), 2), (slice(28, 29), 2), (slice(5, 25), 6)])
def test_a_backlog_on_monday_is_no_alert_but_an_outbreak_is(scan, late, days, counts, load, alerts):
    hold_back(counts, late, days)
    counts[0, 77, 28] *= 6
    load(counts, population=MEANS)
    if scan in ("permutation", "population"):
        with pytest.warns(DuckEventsWarning, match="nothing on one weekday.*weekdays => true"):
            assert alerts(scan, ", latest => 21") == [77]
    assert alerts(scan, ", latest => 21, weekdays => true") == [77]


@pytest.mark.parametrize("scan", ["margins", "permutation"])
def test_habits_are_learned_by_default_and_can_be_ignored(scan, counts, load, rows, alerts, recwarn):
    hold_back(counts, slice(10), 2)
    load(counts, population=MEANS)
    rows("UPDATE places SET x = area, y = 0")
    assert alerts(scan, ", latest => 14") == []
    assert 77 in alerts(scan, ", latest => 14, weekdays => false")


@pytest.mark.parametrize("mean", [0.05, 1, 300])
def test_counts_without_habits_keep_the_plain_baselines(mean, load, noise, rows):
    counts = noise(1, 120, 30, mean, alpha=5)
    counts[0, [70, 77], 3] += 4 * mean // 1
    load(counts)
    for call in ("mbss_baselines(cases", f"{KULLDORFF}, latest => 9"):
        assert rows(f"FROM {call})") == rows(f"FROM {call}, weekdays => false)")


def test_a_weekend_on_which_everything_is_closed_needs_no_adjustment(counts, load, alerts):
    hold_back(counts, slice(None), 2)
    load(counts, population=MEANS)
    assert alerts("permutation", ", latest => 14") == []


@EVERY_SCAN
@pytest.mark.parametrize("delay", [1, 3])
def test_locations_that_have_not_reported_get_a_warning_and_a_remedy(scan, delay, counts, load, rows, alerts):
    load(counts, population=MEANS)
    rows(f"DELETE FROM cases WHERE area < 20 AND date > DATE '2024-03-24' - {delay}")
    with pytest.warns(DuckEventsWarning, match="20 of the 30 locations.*no row at 2024-03-2.*missing => 'unknown'"):
        as_zero = alerts(scan, ", latest => 1")
    assert as_zero == alerts(scan, ", latest => 1, missing => 'zero'")
    assert alerts(scan, ", latest => 1, missing => 'unknown'") == []
    rows("UPDATE cases SET count = 90 WHERE area = 25 AND date = '2024-03-24'")
    assert alerts(scan, ", latest => 1, missing => 'unknown'") == [83]


@pytest.mark.parametrize("mean", [0.1, 2, 5])
def test_zeros_that_group_by_leaves_out_give_no_warning(mean, load, noise, rows):
    load(noise(2, 120, 100, mean))
    rows("DELETE FROM cases WHERE count = 0")
    assert rows("FROM mbss_scan(cases, locations => places)")


@EVERY_SCAN
def test_a_negative_correction_costs_at_most_its_own_cell(scan, counts, load, alerts):
    counts[0, 80, 12] *= 8
    counts[0, 40, 20] = -2
    load(counts, population=MEANS)
    with pytest.raises(duckdb.Error, match=r'-2.0 at 2024-02-10.*greatest\("count", 0\)'):
        alerts(scan, ", latest => 9")
    with pytest.warns(DuckEventsWarning, match="negative count.*1 in all, were taken as unobserved"):
        assert alerts(scan, ", latest => 9, on_error => 'skip'") == [80]
