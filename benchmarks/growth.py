"""Every function that reads a table, on ten times the data: more series, and longer ones.

The smaller size is large enough that the time to plan a query hides little.
"""

import warnings
from typing import NamedTuple

from benchmarks import harness
from duckevents import DuckEventsWarning


class Data(NamedTuple):
    """`setup` makes the tables of these calls, given `{n}`, which is `size` and then ten times that."""

    grown: str
    size: int
    setup: str
    calls: tuple[str, ...]


def _counts(arguments: str) -> str:
    return f"""
        CREATE TABLE s AS SELECT series, ts, count FROM simulate_counts(rate => 100, variation => 0.1, {arguments});
        CREATE TABLE model AS FROM mmpp_fit(s, until => '2024-03-01');
        CREATE TABLE sale AS SELECT DATE '2024-04-08' AS start_time, DATE '2024-04-15' AS end_time"""


def _orders(rows: str, days: object, products: object) -> str:
    return f"""
        CREATE TABLE s AS SELECT TIMESTAMP '2024-01-01' + to_seconds(i * {days} * 86400 // ({rows})) AS ts,
            hash(i) % 20 AS region, hash(i) // 20 % {products} AS product, hash(i) // 1000003 % 4 AS channel
        FROM range({rows}) AS r(i);
        CREATE TABLE events AS SELECT DATE '2024-02-05' + 9 * i::INTEGER AS start_time, start_time + 2 AS end_time
        FROM range(5) AS r(i)"""


def _curves(arguments: str) -> str:
    return f"CREATE TABLE s AS SELECT star, t, flux FROM simulate_lightcurves({arguments})"


def _events(arguments: str) -> str:
    return f"CREATE TABLE s AS SELECT series, t FROM simulate_events(rates => [2, 6, 3], {arguments})"


def _clicks(arguments: str) -> str:
    return f"CREATE TABLE s AS SELECT user_id, ts FROM simulate_clicks({arguments})"


def _town(areas: object, days: object) -> str:
    return f"""
        CREATE TABLE places AS SELECT range AS area, hash(range, 1) % 100003 / 1e3 AS x,
            hash(range, 2) % 100003 / 1e3 AS y, 1000 + (hash(range, 3) % 2000)::INTEGER AS population
        FROM range({areas});
        CREATE TABLE s AS SELECT DATE '2000-01-01' + d::INTEGER AS date, area,
            count(*) FILTER (hash(d, area, k) % 10000 < population) AS count
        FROM range({days}) AS a(d), places, range(20) AS b(k) GROUP BY ALL;
        CREATE TABLE drill AS FROM inject_outbreaks(s, locations => places, outbreaks => 3)"""


_INTERVALS = """
    CREATE TABLE s AS SELECT 10 * range AS start_time, 10 * range + hash(range) % 12 AS end_time, 1.0 AS score
    FROM range({n});
    CREATE TABLE schedule AS SELECT 35 * range AS start_time, 35 * range + 5 AS end_time FROM range({n} // 4)"""

_COUNTS = (
    *(f"mmpp_{name}(s)" for name in ("detect", "score", "explain", "profile", "fit")),
    "mmpp_monitor(s, model => model)",
    "mmpp_update(s, model => model)",
    "mmpp_effect(s, sale)",
    "mmpp_forecast(s)",
    "threshold_detect(s)",
)
_DIMENSIONS = "dimensions => ['region', 'product', 'channel']"
_SUBSETS = (
    f"subset_scan(s, {_DIMENSIONS})",
    f"explain_events(events, s, {_DIMENSIONS})",
    f"subset_monitor(s, {_DIMENSIONS}, since => '2024-02-12')",
)
_CURVES = ("rank_scan(s)", "rank_survey(s)")
_SEARCHES = ("intensity_segment(s, by => series)", "intensity_path(s, by => series)")
_SAMPLERS = ("intensity_posterior(s, by => series)", "intensity_pieces(s, by => series)")
_SESSIONS = tuple(f"cascade_{name}(s)" for name in ("sessions", "states", "fit", "population"))
_MAPS = (
    *(f"mbss_{name}(s, locations => places)" for name in ("scan", "regions", "map", "baselines")),
    "mbss_learn(drill, labels => drill)",
    "inject_outbreaks(s, locations => places, outbreaks => 3)",
    "kulldorff_scan(s, locations => places, max_size => 15, replications => 99)",
)
_RETROSPECTIVE = (
    "kulldorff_scan(s, locations => places, retrospective => true, max_size => 15, max_duration => 10, "
    "replications => 99)",
)

DATA = (
    Data("series", 40, _counts("series => {n}, weeks => 26"), _COUNTS),
    Data("weeks", 50, _counts("weeks => {n}, every => '5 minutes'"), _COUNTS),
    Data("series", 2, _counts("series => {n}, weeks => 10"), ("mmpp_compare(s)",)),
    Data("weeks", 20, _counts("weeks => {n}"), ("mmpp_compare(s)",)),
    Data("rows", 1_000_000, _orders("{n}", 180, 10), _SUBSETS),
    Data("products", 10, _orders("50000 * {n}", 180, "{n}"), _SUBSETS),
    Data("days", 180, _orders("3000 * {n}", "{n}", 10), _SUBSETS),
    Data("series", 2000, _curves("series => {n}, points => 500"), _CURVES),
    Data("points", 5000, _curves("series => 200, points => {n}"), _CURVES),
    Data("points", 400_000, _curves("series => 1, points => {n}"), _CURVES),
    Data("series", 200, _events("series => {n}, events => 500"), _SEARCHES),
    Data("series", 4, _events("series => {n}, events => 500"), _SAMPLERS),
    Data("events", 100_000, _events("events => {n}"), _SEARCHES + _SAMPLERS),
    Data("users", 500, _clicks("users => {n}"), _SESSIONS),
    Data("days", 10, _clicks("users => 50, days => {n}"), _SESSIONS),
    Data("locations", 2000, _town("{n}", 150), _MAPS),
    Data("days", 1500, _town(200, "{n}"), _MAPS),
    Data("locations", 200, _town("{n}", 150), _RETROSPECTIVE),
    Data("days", 300, _town(100, "{n}"), _RETROSPECTIVE),
    Data(
        "events", 100_000, _INTERVALS, ("match_events(s, schedule)", "unmatched_events(s, schedule)", "merge_events(s)")
    ),
)


def measure(data: Data) -> list[tuple[object, ...]]:
    """A row for each call."""
    small, large = harness.connect(), harness.connect()
    small.execute(data.setup.format(n=data.size)).fetchall()
    large.execute(data.setup.format(n=10 * data.size)).fetchall()
    rows: list[tuple[object, ...]] = []
    for call in data.calls:
        first, second = harness.race(*(harness.query(con, f"FROM {call}") for con in (small, large)), rounds=2)
        rows.append((f"`{call}`", f"{data.size:,} {data.grown}", first, second / first))
    return rows


def main() -> None:
    rows = (row for data in DATA for row in measure(data))
    with warnings.catch_warnings(action="ignore", category=DuckEventsWarning):
        harness.table("Ten times the data", ["Call", "From", "Seconds", "Times as long"], rows)
