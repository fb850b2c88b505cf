"""The pages of effects and forecasts."""

import numpy as np
import pytest

from tests.reports.conftest import close_to, facts, lead, numbers, tables, traces

KNOWN = """
    FROM (VALUES
        ('Open day', TIMESTAMP '2024-01-17 10:00', TIMESTAMP '2024-01-17 12:00'),
        ('Next year', '2025-01-17', '2025-01-18')
    ) AS t(name, start_time, end_time)
"""


@pytest.mark.parametrize("controls", ["none", "auto"])
def test_an_effect_is_told_and_builds_up_to_its_interval(controls, report, con, rows, doors):
    known = f"SELECT *, 'side' AS door {KNOWN}"
    made = report("mmpp_effect", "doors", by="door", schedule=known, after="2 hours", controls=controls)
    top = made.result.to_pylist()[0]
    sizes = [top[name] for name in ("observed", "expected", "excess", "excess_low", "excess_high")]
    assert lead(made).startswith("Open day with its margins, on 17 January 2024 (10:00 to 14:00): ")
    assert numbers(lead(made).replace("95% ", ""))[:5] == close_to(*sizes)
    assert "1 that could not be sized" in facts(made)
    assert tables(made)["2 effects"][1]["interval"] == "could not be sized"

    course, so_far = map(traces, made.figures)
    start = course["observed"]["x"].index("2024-01-17T10:00:00")
    assert [sum(course[name]["y"][start : start + 4]) for name in ("observed", "without it")] == pytest.approx(
        sizes[:2]
    )
    assert [so_far[name]["y"][-1] for name in ("effect so far", "lower end", "95% band")] == pytest.approx(sizes[2:])
    assert len(so_far["effect so far"]["y"]) == 5 and (np.diff(so_far["effect so far"]["y"]) > 0).all()


def test_an_interval_that_holds_zero_is_no_clear_effect(report, doors):
    made = report("mmpp_effect", "FROM doors WHERE door = 'back'", schedule=KNOWN, credible=0.999)
    top = made.result.to_pylist()[0]
    assert top["excess_low"] < 0 < top["excess_high"] and "no clear effect" in lead(made)


def test_a_rates_effect_builds_up_to_its_impact(report, orders):
    known = "SELECT DATE '2024-03-11' AS start_time, DATE '2024-03-13' AS end_time"
    excluded = "SELECT DATE '2024-02-01' AS start_time, start_time AS end_time"
    made = report(
        "mmpp_effect", "orders", schedule=known, exclude=excluded, metric="100 * avg(failed::INT)", every="1 day"
    )
    [impact] = made.result["impact"].to_pylist()
    assert traces(made.figures[1])["effect so far"]["y"][-1] == pytest.approx(impact)
    assert numbers(lead(made))[-1:] == close_to(impact)


@pytest.mark.parametrize("total", [False, True])
def test_a_forecast_leads_with_its_total_and_fans_out_from_the_past(total, report, rows, doors):
    made = report("mmpp_forecast", "doors", by="door", show="back", horizon="2 days", total=total)
    call = "FROM mmpp_forecast(doors, by => door, horizon => '2 days', {}) WHERE door = 'back' ORDER BY ts"
    [(expected, low, high)] = rows(f"SELECT expected, expected_low, expected_high {call.format('total => true')}")
    interval = f"a 95% interval of {low:,.0f} to {high:,.0f}"
    assert lead(made) == f"{expected:,.0f} expected in all from 12 to 13 February 2024, with {interval} (door back)."
    drawn = traces(made.figures[0])
    for share in (95, 80, 50):
        highs = rows(f"SELECT expected_high {call.format(f'credible => {share / 100}')}")
        assert drawn[f"{share}% band"]["y"][:-1] == np.ravel(highs).tolist()
    past = rows("SELECT count FROM doors WHERE door = 'back' AND ts >= '2024-02-06' ORDER BY ts")
    assert drawn["observed"]["y"][:-1] == np.ravel(past).tolist()
