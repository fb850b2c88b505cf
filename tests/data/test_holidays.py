"""Countries' holidays, as the package of that name gives them."""

from datetime import date

import holidays as package
import pytest

from duckevents_udfs.data import holidays

CALL = "SELECT 1 FROM mmpp_fit('FROM simulate_counts(series => 2, weeks => 3)', holidays => '{}')"


@pytest.mark.parametrize(("code", "day"), [("GB", "Easter Monday"), ("CA", "Thanksgiving")])
def test_days_that_most_regions_keep_are_named_once(ask, code, day):
    answer = ask(CALL.format(code))
    assert answer.said.count(day) == 1
    assert ask(CALL.format(answer.advice(rf"as in holidays => '({code}-\w+)'"))).said == ""


@pytest.mark.parametrize("code", ["US", "DE", "SE"])
def test_other_countries_get_no_warning(ask, code):
    assert ask(CALL.format(code)).said == ""


def test_a_plain_sunday_is_no_holiday_as_it_was_in_version_0_60(monkeypatch):
    listed = {date(1971, 4, 4): "Sunday", date(1971, 4, 11): "Easter Sunday; Sunday"}
    monkeypatch.setattr(package, "country_holidays", lambda *_, **__: listed)
    assert holidays.between("SE", 400, 500) == ((465, 466, "Easter Sunday"),)
