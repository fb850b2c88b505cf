"""Each fault is named by every method that it can reach, in any order of rows, and clean tables by none."""

import re

import numpy as np
import pytest

from duckevents_udfs.data.checks.findings import NAMES
from tests.conftest import ROOT
from tests.data import samples
from tests.data.samples import days, draws, joined, keyed, shuffled, taking, traffic

CALLS = {
    "counts": "threshold_detect(t, every => '1 day'{})",
    "weights": "intensity_segment(t{})",
    "events": "intensity_segment(t{})",
    "clicks": "cascade_sessions(t, method => 'em', iterations => 2{})",
    "measurements": "rank_scan(t{})",
    "panel": "mbss_scan(t, latest => 1{})",
    "kulldorff": "kulldorff_scan(t, replications => 9, every => '1 day'{})",
}
COUNTED = ("counts", "weights", "panel", "kulldorff")
VALUED = (*COUNTED, "measurements")


def clean(kind, start=samples.MONDAY):
    times = days(140, start)
    if kind in ("panel", "kulldorff"):
        return samples.panel(10 * samples.district_cases(140) + draws().poisson(3, (140, 36)), times)
    if kind in VALUED:
        return traffic(times, 200)
    events = np.datetime64(start, "us") + np.sort(draws().integers(0, 140 * 86_400, 3000)).astype("timedelta64[s]")
    return {"ts": events} | ({"user_id": draws().integers(0, 20, 3000)} if kind == "clicks" else {})


def day_of(table):
    return (table["ts"] - table["ts"].min()).astype("timedelta64[D]").astype(int)


def stray(year):
    def spoil(table):
        return joined(table, taking(table, [0]) | {"ts": days(1, f"{year}-01-01").astype(table["ts"].dtype)})

    return spoil


def loaded_twice(table):
    return joined(table, taking(table, day_of(table) // 10 == 5))


def totalled(table):
    return table | {"count": table["count"].reshape(140, -1).cumsum(axis=0).ravel()}


def marked(table):
    return table | {"count": np.where(day_of(table) % 50 == 20, 99_999, table["count"])}


def launched_late(table):
    return table | {"count": np.where(day_of(table) < 100, 0, table["count"])}


def turned_weekly(table):
    late = day_of(table) >= 70
    return taking(table | {"count": np.where(late, 7, 1) * table["count"]}, ~late | (day_of(table) % 7 == 0))


def packed(table):
    return table | {"ts": np.array([int(time.strftime("%Y%m%d")) for time in table["ts"].tolist()])}


def beside_a_total(table):
    others = {name: column for name, column in table.items() if name != "count"}
    return others | {"total": table["count"], "failed": draws().binomial(table["count"], 0.5)}


def spelled_twice(table):
    return joined(keyed(table, "shop", "Le Mans"), keyed(table, "shop", "Le\u00a0Mans"))


FAULTS = [
    ("stray_times", stray(1970), CALLS),
    ("stray_times", stray(2036), CALLS),
    ("duplicate_rows", loaded_twice, CALLS),
    ("running_total", totalled, VALUED),
    ("marker_value", marked, VALUED),
    ("leading_zeros", launched_late, ("counts", "measurements", "panel", "kulldorff")),
    ("bin_width_change", turned_weekly, ("counts", "measurements", "panel", "kulldorff")),
    ("numeric_dates", packed, ("weights", "events", "clicks", "measurements", "panel")),
    ("count_column", beside_a_total, VALUED),
]


@pytest.mark.parametrize("kind", CALLS)
def test_clean_table_gets_no_warning(ask, kind):
    for table in (clean(kind), shuffled(clean(kind)), clean(kind, samples.today() - 140)):
        assert ask(f"FROM {CALLS[kind].format('')}", table).said == ""


@pytest.mark.parametrize(
    ("check", "spoil", "kind"), [(check, spoil, kind) for check, spoil, kinds in FAULTS for kind in kinds]
)
def test_fault_is_named_until_its_check_is_skipped(ask, check, spoil, kind):
    table = spoil(clean(kind))
    for rows in (table, shuffled(table)):
        answer = ask(f"FROM {CALLS[kind].format('')}", rows)
        assert check in answer.checks, answer.said
    silenced = ask(f"FROM {CALLS[kind].format(f', skip_checks => {check!r}')}")
    assert silenced.rows is not None and check not in silenced.checks


@pytest.mark.parametrize("kind", COUNTED)
@pytest.mark.parametrize("days_to_come", [0, 5])
def test_day_that_is_not_over_is_named(ask, kind, days_to_come):
    table = clean(kind, samples.today() - 139 + days_to_come)
    share = np.select([table["ts"] < samples.today(), table["ts"] == samples.today()], [1, 0.3], 0)
    answer = ask(f"FROM {CALLS[kind].format('')}", table | {"count": (table["count"] * share).astype(int)})
    assert "unfinished_bin" in answer.checks and f"'{samples.today()}'" in answer.said


@pytest.mark.parametrize("kind", CALLS)
def test_keys_that_look_alike_are_named_and_joined(ask, kind):
    answer = ask("FROM " + CALLS[kind].format(", by => 'shop'"), spelled_twice(clean(kind)))
    assert r"'Le Mans' and 'Le\xa0Mans'" in answer.said
    tidied = answer.advice(r"use (trim.*\))\. ")
    assert ask(f"SELECT DISTINCT {tidied} AS shop FROM t").column("shop") == ["Le Mans"]


def test_location_spelled_otherwise_in_its_table_is_named_in_the_refusal(ask):
    table = clean("panel")
    table["district"] = np.char.add("Ward ", table["district"].astype(str))
    places = "SELECT DISTINCT replace(district, 'd 7', 'd' || chr(160) || '7') AS district, x, y FROM t"
    answer = ask(f"FROM mbss_scan('SELECT ts, district, count FROM t', locations => $${places}$$)", table)
    assert "has no coordinates" in answer.said and r"'Ward\xa07'" in answer.said


@pytest.mark.parametrize("kind", CALLS)
def test_iso_text_is_read_as_times(ask, kind):
    call = CALLS[kind].format("")
    table = clean(kind)
    as_text = ask(f"SELECT COLUMNS(*)::VARCHAR FROM {call}", table | {"ts": table["ts"].astype(str)})
    as_times = ask(f"SELECT COLUMNS(*)::VARCHAR FROM {call}", table | {"ts": table["ts"].astype("datetime64[us]")})
    assert as_text.rows is not None and as_text == as_times


@pytest.mark.parametrize(
    ("text", "advice"),
    [("2024-01-01T10:00:00+02:00", '"ts"::TIMESTAMPTZ'), ("03/04/2024", "such as '03/04/2024'.*strptime")],
)
def test_other_text_is_refused(ask, text, advice):
    assert re.search(advice, ask("FROM intensity_segment(t)", {"ts": ["2024-01-01", text]}).said)


@pytest.mark.parametrize(
    ("function", "argument"),
    [("threshold_detect", "value_col"), ("rank_scan", "value_col"), ("intensity_segment", "weight_col")],
)
@pytest.mark.parametrize("by", ["", ", by => 'sensor'"])
def test_listed_columns_equal_a_call_for_each(ask, function, argument, by):
    table = keyed(traffic(days(140), 200), "sensor", "a")
    table |= {"value": table["count"] + 150 * (day_of(table) // 10 == 7), "Way Out": table.pop("count")[::-1] * 2}
    table["Way Out"][30:45] *= 2
    stacked = ask(f"FROM {function}(t, {argument} => ['value', 'way out']{by})", table)
    for name in ("value", "Way Out"):
        own = [row for row in stacked.rows if row["column_name"] == name]
        alone = ask(f"FROM {function}('SELECT ts, sensor, \"{name}\" FROM t', {argument} => '{name}'{by})")
        assert own and own == [row | {"column_name": name} for row in alone.rows]
    assert "'west' names no column" in ask(f"FROM {function}(t, {argument} => ['value', 'west'])").said


def test_each_check_warns_once_however_many_batches(ask):
    totals = "SELECT sensor, t, 50 * t + hash(sensor, t) % 3 AS value FROM range(2500) s(sensor), range(30) r(t)"
    [message] = [line for line in ask(f"FROM rank_scan('{totals}')").said.splitlines() if "running_total" in line]
    assert message.startswith("rank_scan: series sensor = 0:") and "2,499 more series" in message


def test_skipping_all_checks_keeps_the_rows(ask):
    warned = ask("FROM intensity_segment(t)", totalled(stray(1970)(taking(clean("weights"), slice(139)))))
    assert warned.said and ask("FROM intensity_segment(t, skip_checks => 'all')") == (warned.rows, "")
    assert "name of a check" in ask("FROM intensity_segment(t, skip_checks => 'typo')").said


def test_manual_lists_every_check():
    page = (ROOT / "docs" / "input-checks.md").read_text("utf-8").partition("## Silencing")[0]
    assert sorted(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == list(NAMES)
