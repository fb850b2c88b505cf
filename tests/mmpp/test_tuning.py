"""No result hangs on a judgement call: each is moved down and up by a quarter, and the findings hardly change."""

import numpy as np
import pyarrow as pa
import pytest

import duckevents
from duckevents_udfs.mmpp import functions
from duckevents_udfs.mmpp.monitoring import watch
from duckevents_udfs.mmpp.tuning import DEFAULT
from tests.mmpp.conftest import MONDAY, rhythm, weekdays

FOUND = """SELECT avg(flagged::INT) FILTER (planted), avg(flagged::INT) FILTER (NOT planted)
    FROM (SELECT series, ts, p_event > 0.5 AS flagged FROM mmpp_score(counts, by => 'series'))
    JOIN counts USING (series, ts)"""
SHIFTS = "SELECT series, start_time::DATE::VARCHAR FROM mmpp_detect(counts, by => 'series') WHERE kind = 'shift'"
ALARMS = "SELECT count(DISTINCT alarm_id) FROM mmpp_monitor(counts, by => 'series', since => '2025-06-02')"


def series(name, hours, bins, length, rng):
    """Rough counts that grow, with a step on day 150, and events of `length` bins in both directions."""
    hour = hours * np.arange(bins)
    event = np.arange(bins) // length
    factor = rng.choice([1, 0.4, 2.5], bins, p=[0.98, 0.01, 0.01])[event]
    cycle = rhythm(hour, 1) if hours == 1 else weekdays(hour // 24)
    noise = np.exp(0.05 * rng.standard_t(6, bins))
    mean = 800 * cycle * np.exp(hour / 20_000) * np.where(hour < 150 * 24, 1, 0.6) * factor * noise
    times = MONDAY + hour.astype("timedelta64[h]")
    return pa.table({"series": [name] * bins, "ts": times, "count": rng.poisson(mean), "planted": factor != 1})


@pytest.fixture(scope="module")
def con():
    rng = np.random.default_rng(0)
    with duckevents.connect() as connection:
        connection.register("frame", pa.concat_tables([series("d", 24, 882, 2, rng), series("h", 1, 5000, 6, rng)]))
        connection.execute("CREATE TABLE counts AS FROM frame")
        yield connection


@pytest.mark.parametrize("factor", [0.75, 1.33])
@pytest.mark.parametrize("name", DEFAULT._fields)
def test_findings_hardly_depend_on(name, factor, rows, value, monkeypatch):
    usual = getattr(DEFAULT, name)
    moved = usual + (1 if factor > 1 else -1) if isinstance(usual, int) else usual * factor
    for module in (functions, watch):
        monkeypatch.setattr(module, "DEFAULT", DEFAULT._replace(**{name: moved}))
    [(found, false)] = rows(FOUND)
    assert found > 0.97
    assert false < 0.01
    assert rows(SHIFTS) == [("d", "2024-05-30"), ("h", "2024-05-30")]
    if name == "adopted_share":
        assert 8 <= value(ALARMS) <= 16
