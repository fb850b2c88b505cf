"""Rate changes: false alarms, power and coverage under several kinds of noise, and the changes in real data."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from benchmarks import harness

SERIES = 200
HOURS = 28 * 24
CHANGE = 0.45 * HOURS
"""Where the rate changes, in hours: at no edge of a day."""
MARGIN = 5
"""The points by which a change may miss one that people marked (van den Burg and Williams, 2020)."""
POISSON = ", dispersion => 1, period => 'none'"

Rows = tuple[np.ndarray, np.ndarray]
"""Times in hours, and the events at each."""
Stream = Callable[[np.random.Generator, float], Rows]
"""Makes a series whose rate is multiplied by a factor from CHANGE onwards."""


def rhythm(hours: np.ndarray) -> np.ndarray:
    """Busy afternoons and quiet weekends."""
    return (1 - 0.8 * np.cos(2 * np.pi * (hours - 3) / 24)) * np.where(hours // 24 % 7 >= 5, 0.5, 1.0)


def counts(rng: np.random.Generator, factor: float, mean: float, shape: float = 0, rhythmic: bool = False) -> Rows:
    """Hourly counts: negative binomial with a Gamma's `shape`, or Poisson."""
    hours = np.arange(HOURS, dtype=float)
    means = mean * np.where(hours < CHANGE, 1.0, factor)
    if rhythmic:
        means *= rhythm(hours)
    if shape:
        means *= rng.gamma(shape, 1 / shape, HOURS)
    return hours, rng.poisson(means)


def events(rng: np.random.Generator, factor: float, branching: float = 0, rhythmic: bool = False) -> Rows:
    """Exact times, about four an hour. Each event sets off `branching` more, half an hour later on average."""
    highest = 1.8 * factor
    times = rng.uniform(0, HOURS, rng.poisson(4 * (1 - branching) * highest * HOURS))
    rates = np.where(times < CHANGE, 1.0, factor) * (rhythm(times) if rhythmic else 1.0)
    generations = [times[rng.uniform(0, highest, len(times)) < rates]]
    while len(generations[-1]):
        parents = np.repeat(generations[-1], rng.poisson(branching, len(generations[-1])))
        generations.append(parents + rng.exponential(0.5, len(parents)))
    times = np.concatenate(generations)
    times = times[times < HOURS]
    return times, np.ones(len(times), np.int64)


STREAMS: dict[str, Stream] = {
    "Poisson times": events,
    "Poisson counts of 20": partial(counts, mean=20),
    "Negative binomial counts of 20, dispersion 5": partial(counts, mean=20, shape=5),
    "Negative binomial counts of 500, dispersion 51": partial(counts, mean=500, shape=10),
    "Negative binomial counts of 3, dispersion 4": partial(counts, mean=3, shape=1),
    "Self-exciting times, branching 0.5": partial(events, branching=0.5),
    "Self-exciting times, branching 0.8": partial(events, branching=0.8),
    "Rhythmic times": partial(events, rhythmic=True),
    "Rhythmic negative binomial counts of 50": partial(counts, mean=50, shape=20, rhythmic=True),
}


def load(con: duckdb.DuckDBPyConnection, stream: Stream, factor: float, series: int) -> None:
    """Make the table `s`, which starts on a Monday."""
    rng = np.random.default_rng(0)
    hours, numbers = zip(*(stream(rng, factor) for _ in range(series)), strict=True)
    columns = {
        "series": np.repeat(np.arange(series), [len(part) for part in hours]),
        "ts": np.datetime64("2024-01-01", "us") + np.rint(np.concatenate(hours) * 3.6e9).astype(np.int64),
        "count": np.concatenate(numbers),
    }
    con.register("s", pa.table(columns))


def piece_counts(con: duckdb.DuckDBPyConnection, arguments: str = "") -> np.ndarray:
    query = f"SELECT count(*) AS n FROM intensity_segment(s, by => series{arguments}) GROUP BY series"
    return np.asarray(con.sql(query).fetchnumpy()["n"])


def noise(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for name, stream in STREAMS.items():
        load(con, stream, 1, SERIES)
        shares = [np.mean(piece_counts(con, POISSON) > 1), np.mean(piece_counts(con) > 1)]
        load(con, stream, 2, SERIES)
        shares.append(np.mean(piece_counts(con) == 2))
        rows.append((name, *(f"{share:.1%}" for share in shares)))
    header = ("Stream", "Steady: split as Poisson", "Steady: split by default", "Doubled: exactly one cut")
    harness.table(f"{SERIES} series of four weeks", header, rows)


def power(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for name, factor in (("Poisson times", 1.15), ("Poisson times", 1.2), ("Poisson counts of 20", 1.07)):
        load(con, STREAMS[name], factor, SERIES)
        rows.append((name, factor, *(f"{np.mean(piece_counts(con, given) > 1):.1%}" for given in (POISSON, ""))))
    harness.table("Small rises that are found", ("Stream", "Factor", "As Poisson", "By default"), rows)


def false_alarms(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for size, series in ((10, 4000), (100, 4000), (1000, 2000), (10_000, 500), (100_000, 100)):
        source = f"simulate_events('constant', {size}, series => {series})"
        query = f"WITH flat AS (FROM {source}) FROM intensity_segment(flat, by => series) WHERE piece = 2"
        rows.append((f"{size:,}", f"{series:,}", f"{len(con.sql(query).fetchall()) / series:.1%}"))
    harness.table("Steady Poisson series that the default splits", ("Events", "Tried", "Split"), rows)


def bands(con: duckdb.DuckDBPyConnection) -> None:
    def covered(truth: str, join: str = "", arguments: str = "") -> list[str]:
        query = f"""
            SELECT avg(({truth} BETWEEN rate_low AND rate_high)::INTEGER)
            FROM intensity_posterior(s, credible => ?, by => series{arguments}) AS p {join}
        """
        return [f"{con.execute(query, [credible]).fetchall()[0][0]:.1%}" for credible in (0.9, 0.99)]

    rows = []
    for name, rate in (("Negative binomial counts of 20, dispersion 5", 20), ("Self-exciting times, branching 0.5", 4)):
        load(con, STREAMS[name], 2, 50)
        truth = f"if(ts < TIMESTAMP '2024-01-01' + to_hours({int(np.ceil(CHANGE))}), {rate}, {2 * rate})"
        rows.append((f"{name}: 50 series that double", *covered(truth, arguments=", unit => '1 hour'")))
    sources = {"steps: 100 series of 1,500 events in 5 pieces": "events => 1500, pieces => 5, series => 100"}
    for shape in ("steps", "staircase", "ramp"):
        sources[f"{shape}: 4 series of 100,000 events"] = f"'{shape}', series => 4"
    for name, source in sources.items():
        con.register("s", con.sql(f"FROM simulate_events({source})").to_arrow_table())
        rows.append((name, *covered("true_rate", "ASOF JOIN s ON p.series = s.series AND ts >= t")))
    harness.table("True rates inside the band", ("Data", "90% band", "99% band"), rows)


def matched(marked: set[int], found: set[int]) -> int:
    """How many marked changes have a found one of their own within the margin."""
    left = set(found)
    for change in sorted(marked):
        if close := [other for other in left if abs(other - change) <= MARGIN]:
            left.remove(min(close, key=lambda other: (abs(other - change), other)))
    return len(found) - len(left)


def f1(annotations: list[set[int]], found: set[int]) -> float:
    """Precision against all annotators together, and recall against each. The start counts as a change."""
    precision = matched(set().union(*annotations), found) / len(found)
    recall = float(np.mean([matched(marked, found) / len(marked) for marked in annotations]))
    return 2 * precision * recall / (precision + recall)


def mean_f1(con: duckdb.DuckDBPyConnection, arguments: str = "") -> float:
    """Over the series of the table `tcpd`, against the table `marked`."""
    annotations: dict[str, list[set[int]]] = {}
    for series, times in con.sql("SELECT series, list(t) FROM marked GROUP BY series, annotator").fetchall():
        annotations.setdefault(series, []).append({0, *times} - {None})
    query = f"SELECT series, list(start_time::INTEGER) FROM intensity_segment(tcpd, by => series{arguments}) GROUP BY 1"
    return float(np.mean([f1(annotations[series], set(starts)) for series, starts in con.sql(query).fetchall()]))


def marked_changes(con: duckdb.DuckDBPyConnection) -> None:
    models = {"Default": "", "Poisson": POISSON, "No change at all": ", pieces => 1"}
    rows = [(name, mean_f1(con, arguments)) for name, arguments in models.items()]
    harness.table("The count series of the Turing Change Point Dataset", ("Model", "Mean F1"), rows)


def real_streams(con: duckdb.DuckDBPyConnection) -> None:
    streams = {"japan": "FROM japan", "coal": "FROM coal", "taxi": "FROM taxi"}
    for (name,) in con.sql("SELECT DISTINCT stream FROM logs ORDER BY 1").fetchall():
        streams[name] = f"SELECT ts FROM logs WHERE stream = '{name}'"
    rows = []
    for name, source in streams.items():
        con.execute(f"CREATE OR REPLACE VIEW stream AS {source}")
        [poisson] = con.sql(f"SELECT count(*) FROM intensity_segment(stream{POISSON})").fetchall()
        [default] = con.sql("SELECT count(*), max(dispersion), max(period) FROM intensity_segment(stream)").fetchall()
        rows.append((name, *poisson, *default))
    harness.table("Real streams", ("Stream", "Pieces as Poisson", "By default", "Dispersion", "Period"), rows)

    query = """
        SELECT arg_min(start_time, abs(epoch(start_time) - epoch(TIMESTAMP '{1}')))::VARCHAR FROM intensity_segment({0})
    """
    known = {"coal": "1890-01-01", "japan": "2011-03-11 05:46:24"}
    rows = [(source, time, *con.sql(query.format(source, time)).fetchall()[0]) for source, time in known.items()]
    harness.table("Known changes", ("Data", "Known change", "Nearest start"), rows)


def aftershocks(con: duckdb.DuckDBPyConnection, file: Path) -> list[tuple[float, int, bool, float]]:
    """For Parkfield's catalogue from 1985, cut at several magnitudes: the pieces, whether one starts within an hour of
    the magnitude 6, and the dispersion.
    """
    con.read_parquet(str(file)).create_view("parkfield")
    query = """
        WITH cuts AS (SELECT range / 10 AS least FROM range(12, 21)),
            quakes AS (SELECT least, ts FROM parkfield, cuts WHERE ts >= '1985-01-01' AND magnitude >= least)
        SELECT least, count(*), bool_or(abs(epoch(start_time) - epoch(TIMESTAMP '2004-09-28 17:15')) < 3600),
            max(dispersion)
        FROM intensity_segment('quakes', by => 'least') GROUP BY least ORDER BY least
    """
    return con.sql(query).fetchall()


def magnitude_cuts(con: duckdb.DuckDBPyConnection) -> None:
    rows = aftershocks(con, harness.DATA / "events" / "parkfield_earthquakes.parquet")
    harness.table("Parkfield from 1985", ("Least magnitude", "Pieces", "Finds the magnitude 6", "Dispersion"), rows)


def connect() -> duckdb.DuckDBPyConnection:
    con = harness.connect(
        japan="events/japan_earthquakes.csv.gz",
        coal="events/coal_disasters.csv",
        logs="events/logs_and_commits.csv.gz",
        tcpd="events/tcpd_counts.csv",
        marked="events/tcpd_changes.csv",
        taxi="counts/nyc_taxi.csv",
    )
    con.execute("SET TimeZone = 'UTC'")
    return con


def main() -> None:
    con = connect()
    for part in (noise, power, false_alarms, bands, marked_changes, real_streams, magnitude_cuts):
        part(con)
