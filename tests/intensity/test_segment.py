import math
from datetime import date

import duckdb
import numpy as np
import pytest

from duckevents import DuckEventsWarning
from tests.conftest import ROOT
from tests.intensity import naive

pytestmark = pytest.mark.filterwarnings("ignore:.* skipped 1 series")

METHODS = ["exact", "heuristic", "regular", "greedy"]


@pytest.fixture
def steps(rows):
    rows("CREATE TABLE steps AS FROM simulate_events(events => 3000, rates => [2, 8, 1])")


def test_worked_example(load, rows):
    load(t=[0, 10, 20, 21, 22, 23, 24])
    score = pytest.approx(2 * math.log(0.1) + 5 * math.log(1.25) - 7 * math.log(7 / 24))
    assert rows("FROM intensity_segment(e, pieces => 2)") == [
        (1, 0, 20, 2, 0.1, pytest.approx(2 * math.log(0.1) - 2), 20, None, None, 1, "none"),
        (2, 20, 24, 5, 1.25, pytest.approx(5 * math.log(1.25) - 5), 4, pytest.approx(12.5), score, 1, "none"),
    ]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_clear_changes(method, steps, rows):
    found = rows(f"SELECT events, rate FROM intensity_segment(steps, method => '{method}')")
    assert [events for events, _ in found] == pytest.approx([1000] * 3, abs=15)
    assert [rate for _, rate in found] == pytest.approx([2, 8, 1], rel=0.1)
    assert rows(f"SELECT pieces FROM intensity_path(steps, method => '{method}') WHERE best") == [(3,)]


@pytest.mark.parametrize("method", METHODS)
def test_path_agrees_with_segment_and_limits_hold(method, steps, rows, value):
    rest = f"method => '{method}', min_events => 40, min_duration => 12, unit => 60"
    [(score, events, duration)] = rows(
        f"SELECT sum(log_likelihood), min(events), min(duration) FROM intensity_segment(steps, 9, {rest})"
    )
    assert events >= 40 and duration >= 12 / 60
    assert value(f"SELECT log_likelihood FROM intensity_path(steps, {rest}) WHERE pieces = 9") == pytest.approx(score)


def test_greedy_splits_the_best_piece_each_time(load, rows):
    times = np.random.default_rng(0).random(30).tolist()
    load(t=times)
    found = [start for (start,) in rows("SELECT start_time FROM intensity_segment(e, 7, method => 'greedy')")]
    assert found == naive.Sequence(times).greedy(7)[:-1]


def test_regular_changes_fall_on_every_qth_event(load, rows):
    load(t=np.random.default_rng(0).random(101))
    found = rows("SELECT events FROM intensity_segment(e, 5, method => 'regular', candidates => 9)")
    assert [events % 10 for (events,) in found] == [0, 0, 0, 0, 1]


def test_heuristic_candidates_beat_regular_ones(rows, value):
    rows("CREATE TABLE s AS FROM simulate_events(events => 20000, pieces => 20)")
    total = "SELECT sum(log_likelihood) FROM intensity_segment(s, 20{})"
    exact = value(total.format(""))
    heuristic, regular = (value(total.format(f", method => '{m}', candidates => 200")) for m in METHODS[1:3])
    assert 0 <= exact - heuristic < (exact - regular) / 3


@pytest.mark.parametrize("pieces", ["NULL", 12])
@pytest.mark.parametrize(
    "time", ["t * 1e-9", "t * 3600 - 1e9", "make_timestamp((t * 6e7)::BIGINT)", "to_timestamp(1.7e9 + t * 86400)"]
)
def test_unit_and_origin_of_time_do_not_matter(time, pieces, steps, rows):
    query = "WITH v AS (SELECT {} AS t FROM steps) SELECT events FROM intensity_segment(v, {})"
    assert rows(query.format(time, pieces)) == rows(query.format("t", pieces))


@pytest.mark.parametrize(
    ("events", "time"), [(5, "t"), (50, "t"), (500, "t"), (300, "floor(t)"), (600, "floor(t / 20)")]
)
def test_few_constant_rate_sequences_are_split(events, time, value):
    # The last bin would be cut short by the end of the simulation, which is a real drop.
    share = value(f"""
        WITH s AS (SELECT series, {time} AS t FROM simulate_events('constant', {events}, series => 500)),
            whole AS (FROM s QUALIFY t < max(t) OVER (PARTITION BY series))
        SELECT count(*) FILTER (piece = 2) / 500 FROM intensity_segment(whole, by => series)
    """)
    assert 0.005 <= share <= 0.08


@pytest.mark.parametrize(
    ("columns", "arguments"),
    [
        ("t", ""),
        ("t", ", penalty => 2, start_time => -5.5, end_time => 60"),
        ("t, nullif(hash(t) % 200, 7) // 50 AS count", ""),
        ("DATE '2024-01-01' + t::INTEGER AS t", ""),
        ("DATE '2024-01-01' + to_months(t::INTEGER) AS t", ""),
    ],
)
def test_a_series_is_the_same_alone_among_others_and_shuffled(columns, arguments, rows):
    rows(f"""
        CREATE TABLE m AS SELECT series, {columns} FROM (
            SELECT series, if(series % 2 = 0, floor(t), t) AS t
            FROM simulate_events(events => 150, rates => [1.5, 9], series => 45) ORDER BY hash(t)
        )
    """)
    together = rows(f"FROM intensity_segment(m, by => series{arguments})")
    rows("SET threads = 1")
    part = "WITH p AS (FROM m WHERE series % 3 = {} ORDER BY t) FROM intensity_segment(p, by => series{})"
    assert together == sorted(row for third in range(3) for row in rows(part.format(third, arguments)))


def test_by_is_never_guessed(value):
    series = "WITH s AS (FROM simulate_events('constant', 100, series => 3))"
    assert value(f"{series} SELECT sum(events) FROM intensity_segment(s, 1) HAVING count(*) = 1") == 300


def test_window_adds_quiet_time_and_leaves_out_other_events(load, rows):
    load(t=[-3.0, *np.linspace(100, 101, 20), 500])
    query = "SELECT start_time, end_time, events FROM intensity_segment(e, start_time => {}, end_time => {})"
    assert rows(query.format(0, 200)) == [(0, 100, 0), (100, 101, 19), (101, 200, 1)]
    assert rows(query.format(10, 20)) == [(10, 20, 0)]


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP", "TIMESTAMPTZ"])
def test_rates_are_per_unit_and_times_keep_their_kind(kind, rows):
    rows(f"CREATE TABLE d AS SELECT unnest(['2024-01-01', '2024-01-04', '2024-01-15'])::{kind} AS ts")
    query = "SELECT rate, typeof(end_time) = typeof(ts) FROM intensity_segment(d{}), (FROM d LIMIT 1)"
    assert rows(query.format("")) == [(3 / 14, True)]
    assert rows(query.format(", unit => 'week', end_time => '2024-01-22'")) == [(1, True)]


def test_one_instant_has_a_rate_only_within_a_window(load, rows):
    for times in ([5], [5] * 9):
        load(t=times)
        with pytest.raises(duckdb.Error, match=r"all its events are at 5.*start_time and end_time"):
            rows("FROM intensity_segment(e)")
        assert rows("SELECT rate FROM intensity_segment(e, 1, start_time => 0, end_time => 10)") == [(len(times) / 10,)]


def test_short_and_invalid_series_can_be_skipped(load, rows):
    load(kind=["a", "a", "b", "c", "c"], t=[1, 2, 1, 1, 2], count=[1, 1, 1, 1, -1])
    with pytest.raises(duckdb.Error, match=r"kind = 'c'.*negative count, -1 at 2"):
        rows("FROM intensity_segment(e, by => kind)")
    with pytest.warns(DuckEventsWarning, match="skipped 2 series"):
        assert rows("SELECT kind FROM intensity_segment(e, by => kind, on_error => 'skip')") == [("a",)]


@pytest.mark.parametrize("function", ["segment", "path", "posterior", "pieces"])
def test_empty_source_gives_no_rows(function, rows):
    assert rows(f"WITH e AS (SELECT 1 AS t LIMIT 0) FROM intensity_{function}(e)") == []


@pytest.mark.parametrize("method", METHODS)
def test_path_stops_at_the_pieces_that_fit(method, load, value):
    load(t=[1, 2, 4, 8])
    assert value(f"SELECT list(pieces) FROM intensity_path(e, method => '{method}')") == [1, 2, 3]


def test_times_that_differ_by_rounding_are_tied(load, value):
    load(t=[0, 0.3, 0.1 + 0.2, 0.55, 1])
    assert value("SELECT max(rate) FROM intensity_segment(e, penalty => 0)") < 10


@pytest.mark.parametrize(
    ("times", "arguments", "message"),
    [
        ("range", "pieces => 10", "more than the 9 that its distinct times allow"),
        ("range", "pieces => 3, min_events => 4", "more than the 2 that min_events"),
        ("range", "min_events => 11", "10 events, fewer than min_events"),
        ("range", "min_duration => 11", "Lower min_duration"),
        ("range", "min_duration => '1 day'", "time column holds numbers"),
        ("range", "pieces => 2, penalty => 1", "Give one of them"),
        ("range", "candidates => 5", "takes no candidates"),
        ("range", "pieces => 5, method => 'regular', candidates => 2", "at least 4 candidates"),
        ("range", "start_time => 5, end_time => 5", "not before end_time"),
        ("range", "start_time => 50", "no observed rows in the window"),
        ("range", "unit => 1e-300", "outside the limits"),
        ("range", "resolution => 1e40", "longer than its window"),
        ("range", "resolution => 3", "closer than resolution.*time_bucket"),
        ("(range - 5) * 3e307", "pieces => 1", "past the limit of 1e50"),
        ("range * 1e-300", "pieces => 1", "Rescale the time column"),
        ("nullif(range, 3)", "pieces => 1", '"t" has 1 NULL'),
        ("range + unnest(range(3000)) / 3000", "pieces => 10000", "over the limit of 250,000,000"),
    ],
)
def test_bad_input_is_an_error_with_a_remedy(times, arguments, message, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"WITH e AS (SELECT {times} AS t FROM range(10)) FROM intensity_segment(e, {arguments})")


def test_recipe_finds_the_type_that_follows_another(con, rows):
    rows("""
        CREATE TABLE events AS
        WITH wave AS (
            SELECT series, t * 3600 AS t FROM simulate_events(events => 3000, rates => [2, 9, 2, 9, 2, 9], series => 3)
        )
        SELECT 'cause' AS event_type, to_timestamp(t) AS ts FROM wave WHERE series = 1
        UNION ALL SELECT 'effect', to_timestamp(t + 1200) FROM wave WHERE series = 1
        UNION ALL SELECT 'unrelated', to_timestamp(t * 0.55) FROM wave WHERE series = 2
    """)
    first, *others = con.sql((ROOT / "sql/recipes/rate_changes_related.sql").read_text()).to_arrow_table().to_pylist()
    assert (first["leader"], first["follower"], first["followed"]) == ("cause", "effect", first["changes"])
    assert first["median_lag"].nanoseconds == pytest.approx(1200e9)
    assert first["log10_p"] < -5 and all(other["log10_p"] > -2 for other in others)


def test_coal_disasters_became_rarer_near_1890(data, rows):
    [_, (change,)] = rows("SELECT start_time FROM intensity_segment(?)", str(data / "events/coal_disasters.csv"))
    assert date(1888, 1, 1) < change < date(1893, 1, 1)


def test_a_piece_starts_with_the_tohoku_earthquake(data, value):
    query = "SELECT min(abs(epoch(start_time) - epoch(TIMESTAMP '2011-03-11 05:46:24'))) FROM intensity_segment(?)"
    assert value(query, str(data / "events/japan_earthquakes.csv.gz")) < 15 * 60
