"""A table with a column for each date, as spreadsheets and public dashboards have them."""

from datetime import date, timedelta

import pytest

DAYS = [date(2021, 1, 4) + timedelta(day) for day in range(70)]


def wide(pattern):
    counts = {day.strftime(pattern): [10, 90 if day == DAYS[40] else 10] for day in DAYS}
    return {"region": ["north", "south"], "Lat": [51.0, 48.5], **counts}


@pytest.mark.parametrize("pattern", ["%m/%d/%y", "X%Y.%m.%d", "%d %b %Y", "%Y%m%d", "%G-W%V", "%Y-%m-%d 00:00:00"])
def test_the_error_is_short_and_points_to_unpivot(ask, pattern):
    said = ask("FROM threshold_detect(t, by => 'region')", wide(pattern)).said
    assert 'UNPIVOT your_table ON COLUMNS(* EXCLUDE ("region", "Lat"))' in said
    assert len(said.partition("LINE")[0]) < 400


def test_the_advice_leads_to_the_event(ask):
    advice = ask("FROM threshold_detect(t, by => 'region')", wide("%Y-%m-%d")).advice(r"(UNPIVOT .* VALUE count)")
    turned = f"WITH long AS ({advice.replace('your_table', 't')})"
    answer = ask(f"{turned} FROM threshold_detect('long', by => 'region') WHERE direction = 'surge'")
    assert [(row["region"], row["start_time"].date()) for row in answer.rows] == [("south", DAYS[40])]
