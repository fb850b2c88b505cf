"""Sessions: accuracy against a timeout, the levels of a real log, and speed against hmmlearn."""

import duckdb
import numpy as np

from benchmarks import harness

USERS = 1025


def recipe(name: str) -> str:
    return (harness.ROOT / "sql" / "recipes" / f"session_{name}.sql").read_text().rstrip("\n;")


def misjudged(con: duckdb.DuckDBPyConnection, sessions: str) -> float:
    """The hours that a query's sessions wrongly put in or out of those of the simulated `clicks`."""
    [(hours,)] = con.execute(f"""
        WITH found AS MATERIALIZED ({sessions}),
        truth AS (
            SELECT user_id, min(ts) AS start_time, max(ts) AS end_time
            FROM clicks WHERE true_level > 0 GROUP BY user_id, true_session_id
        )
        SELECT (
            (SELECT sum(epoch(end_time - start_time)) FROM found)
            + (SELECT sum(epoch(end_time - start_time)) FROM truth)
            - 2 * sum(greatest(0, epoch(least(a.end_time, b.end_time) - greatest(a.start_time, b.start_time))))
        ) / 3600
        FROM found AS a JOIN truth AS b USING (user_id)
    """).fetchall()
    return hours


def accuracy() -> None:
    con, rows = harness.connect(), []
    for users, variation in (("all alike", 0), ("rates vary by 50%", 0.5)):
        con.execute(
            f"CREATE OR REPLACE TABLE clicks AS FROM simulate_clicks(users => {USERS}, variation => {variation})"
        )
        timeout = misjudged(con, recipe("timeout"))
        for settings in ("", "method => 'em'", "hierarchical => false"):
            arguments = ", ".join(filter(None, ["'clicks'", settings]))
            [(right,)] = con.execute(f"""
                SELECT avg((level = true_level)::INT) FROM clicks JOIN cascade_states({arguments}) USING (user_id, ts)
            """).fetchall()
            wrong = misjudged(con, f"FROM cascade_sessions({arguments}) WHERE level = 1")
            means: tuple[object, ...] = ("", "")
            if "hierarchical" not in settings:
                query = (
                    f"SELECT mean_duration / 60, mean_wait / 60 FROM cascade_population({arguments}) WHERE level = 1"
                )
                [means] = con.execute(query).fetchall()
            label = f"`{settings}`" if settings else "defaults"
            rows.append((users, label, f"{right:.1%}", wrong, f"{wrong / timeout:.1%}", *means))
    header = ("Users", "Settings", "Clicks at the right level", "Hours misjudged", "Share of the timeout's")
    harness.table(f"{USERS:,} simulated users", (*header, "Session, min (15)", "Wait, min (300)"), rows)


def real_log() -> None:
    con = harness.connect(clicks="clicks/epa_http.csv.gz")
    levels = con.execute(f"""
        SELECT level, clicks, format('{{:.0f}}%', 100 * images), event_rate / 60, mean_wait, mean_duration
        FROM (SELECT level, count(*) AS clicks, avg(is_image) AS images FROM ({recipe("ids")}) GROUP BY level)
        JOIN (SELECT * REPLACE (event_rate * 3600 AS event_rate) FROM cascade_population('clicks')) USING (level)
        ORDER BY level
    """).fetchall()
    header = ("Level", "Requests", "Images", "Requests a minute", "Mean wait, s", "Mean duration, s")
    harness.table("EPA log: levels", header, [["" if cell is None else cell for cell in row] for row in levels])

    con.execute("CREATE TABLE found AS FROM cascade_sessions('clicks')")
    rules = {
        "30-minute timeout": recipe("timeout"),
        "Sessions (level 1)": "FROM found WHERE level = 1",
        "Bursts (level 2)": "FROM found WHERE level = 2",
    }
    summary = """
        SELECT count(*), count(*) FILTER (events = 1), median(events), median(length), avg(length), sum(length) / 3600
        FROM (SELECT events, epoch(end_time - start_time) AS length FROM ({}))
    """
    harness.table(
        "EPA log: stretches",
        (
            "Rule",
            "Stretches",
            "Of one request",
            "Median requests",
            "Median length, s",
            "Mean length, s",
            "Hours in all",
        ),
        [(rule, *con.execute(summary.format(query)).fetchall()[0]) for rule, query in rules.items()],
    )


def speed() -> None:
    from hmmlearn.hmm import GaussianHMM

    con = harness.connect()
    con.execute(f"CREATE TABLE clicks AS FROM simulate_clicks(users => {USERS})")
    con.execute("CREATE TABLE fitted AS FROM cascade_fit(clicks)")
    [(clicks,)] = con.execute("SELECT count(*) FROM clicks").fetchall()

    peer = GaussianHMM(3, implementation="scaling")
    peer.startprob_, peer.transmat_ = np.full(3, 1 / 3), 0.85 * np.eye(3) + 0.05
    peer.means_, peer.covars_ = np.arange(3.0)[:, None], np.ones((3, 1))
    observations = np.random.default_rng(0).normal(1, 1, (clicks, 1))
    reference = harness.seconds(lambda: peer.score_samples(observations))

    def query(call: str) -> float:
        return harness.query_seconds(con, f"FROM {call}", repeats=2)

    # A sweep is what more samples add to a whole query, so the population's update and the labels are in it.
    default = query("cascade_sessions(clicks)")
    sweep = (query("cascade_sessions(clicks, samples => 1200)") - default) / 1000
    periodic = "cascade_sessions(clicks, period => 'week', samples => {})"
    weekly = (query(periodic.format(300)) - query(periodic.format(100))) / 200
    passes = {"hmmlearn, one forward-backward": reference, "One sweep": sweep, "One sweep, `period => 'week'`": weekly}
    harness.table(
        f"{clicks:,} clicks of {USERS:,} users",
        ("Pass", "ms", "ns a click", "Times hmmlearn's speed"),
        [(name, 1e3 * time, 1e9 * time / clicks, reference / time) for name, time in passes.items()],
    )
    others = ("method => 'em'", "hierarchical => false", "model => fitted")
    harness.table(
        "Whole `cascade_sessions` queries",
        ("Settings", "Seconds"),
        [("defaults", default), *((f"`{other}`", query(f"cascade_sessions(clicks, {other})")) for other in others)],
    )


def memory() -> None:
    rows = []
    for users, samples in ((USERS, 20), (USERS, 2000), (4 * USERS, 20), (16 * USERS, 20)):
        setup = f"CREATE TABLE clicks AS SELECT user_id, ts FROM simulate_clicks(users => {users})"
        _, peak = harness.isolated(f"SELECT count(*) FROM cascade_sessions(clicks, samples => {samples})", setup)
        rows.append((f"{users:,}", f"{samples:,}", peak))
    harness.table("Peak memory of the process, at about 250 clicks a user", ("Users", "`samples`", "MB"), rows)


def main() -> None:
    accuracy()
    real_log()
    speed()
    memory()
