"""p_empirical, in both scans."""

import numpy as np
import pytest

SCANS = {
    "mbss": "SELECT DISTINCT ts, log_odds, p_empirical FROM mbss_scan({}, history => 14{}) ORDER BY 1",
    "kulldorff": """SELECT start_time, llr, p_empirical
        FROM kulldorff_scan({}, history => 14, max_size => 15, replications => 0, top => 1{}) ORDER BY 1""",
}
BOTH = pytest.mark.parametrize("scan", SCANS.values(), ids=SCANS)
TOWN = "cases, locations => places"


@BOTH
@pytest.mark.parametrize(("arguments", "window"), [("", 364), (", calibrate => 40", 40)])
def test_it_is_the_rank_among_earlier_steps(scan, arguments, window, load, noise, rows):
    load(noise(1, 400, 6))
    _, scores, found = zip(*rows(scan.format(TOWN, f", latest => 999{arguments}")), strict=True)
    earlier = [np.array(scores[max(step - window, 0) : step]) for step in range(len(scores))]
    wanted = [(1 + sum(past >= own)) / (1 + len(past)) for own, past in zip(scores, earlier, strict=True)]
    assert found == (*[None] * 29, *wanted[29:])


@BOTH
def test_a_daily_job_gets_the_rows_of_a_replay(scan, load, noise, rows):
    load(noise(2, 90, 8))
    replay = rows(scan.format(TOWN, ", latest => 999, calibrate => 35"))
    rows("DELETE FROM cases WHERE date > '2024-03-20'")
    assert rows(scan.format(TOWN, ", latest => 2, calibrate => 35")) == replay[-12:-10]
    assert rows(scan.format(TOWN, ", latest => 1"))[0][2] is None


def test_equal_steps_never_alert(load, rows):
    load(np.full((1, 60, 6), 7))
    assert {p for *_, p in rows(SCANS["mbss"].format(TOWN, ""))} == {None, 1}


@BOTH
def test_the_rate_holds_on_a_background_that_breaks_the_null(scan, load, rows):
    rng = np.random.default_rng(0)
    risk = np.exp(0.3 * rng.standard_t(4, (1, 600, 4))).repeat(4, axis=2)
    load(rng.poisson(40 * risk))
    p = np.array([p for *_, p in rows(scan.format(TOWN, ", latest => 999"))[29:]])
    assert 0.025 < (p <= 0.05).mean() < 0.075


@BOTH
@pytest.mark.parametrize(
    "files", [("chicago_crime.parquet", "chicago_areas.csv"), ("nhs_calls.parquet", "nhs_locations.csv")]
)
def test_the_rate_holds_on_real_backgrounds(scan, files, data, rows):
    query = scan.format("?, locations => ?", ", latest => 999").replace("history => 14", "history => 56")
    p = np.array([p for *_, p in rows(query, *(str(data / "spatial" / name) for name in files))[29:]])
    assert (p <= 1 / 30).mean() <= 2 / 30 and (p <= 0.05).mean() <= 0.1
