"""Sessions: accuracy against a timeout on simulated and real logs, and speed against it and hmmlearn."""

import duckdb
import numpy as np

from benchmarks import harness

USERS = 1025
TIMEOUTS = (2, 5, 7, 10, 15, 20, 30, 60, 120, 240, 360, 480, 600, 660, 720, 960)  # minutes
EXTRACTS = {
    "The year": "true",
    "Its page views": "event_type = 'VIEW'",
    "June": "month(ts) = 6",
    "January": "month(ts) = 1",
    "A week of July": "week(ts) = 28",
    "A day of that week": "ts::DATE = '2016-07-12'",
}
VISITS = """
    SELECT user_id, min(ts) AS start_time, max(ts) AS end_time, count(*) AS events
    FROM cascade_states('clicks', by => 'user_id'{}) GROUP BY user_id, session_id, if(level = 0, ts, NULL)
"""
"""The sessions of `clicks`, with each stray click as one of its own."""
SESSIONS_OF_STATES = """
    SELECT user_id, min(ts) AS start_time, max(ts) AS end_time FROM states WHERE level > 0 GROUP BY user_id, session_id
"""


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
        for settings in ("", "method => 'mcmc'", "hierarchical => false"):
            arguments = ", ".join(filter(None, ["'clicks'", settings]))
            con.execute(f"CREATE OR REPLACE TABLE states AS FROM cascade_states({arguments})")
            [(right,)] = con.execute(
                "SELECT avg((level = true_level)::INT) FROM clicks JOIN states USING (user_id, ts)"
            ).fetchall()
            wrong = misjudged(con, SESSIONS_OF_STATES)
            means: tuple[object, ...] = ("", "")
            if not settings:
                query = (
                    f"SELECT mean_duration / 60, mean_wait / 60 FROM cascade_population({arguments}) WHERE level = 1"
                )
                [means] = con.execute(query).fetchall()
            label = f"`{settings}`" if settings else "defaults"
            rows.append((users, label, f"{right:.1%}", wrong, f"{wrong / timeout:.1%}", *means))
    header = ("Users", "Settings", "Clicks at the right level", "Hours misjudged", "Share of the timeout's")
    harness.table(f"{USERS:,} simulated users", (*header, "Session, min (15)", "Wait, min (300)"), rows)


def reproduced(con: duckdb.DuckDBPyConnection, sessions: str) -> float:
    """The share of the sessions recorded in `clicks` that a query finds exactly."""
    [(share,)] = con.execute(f"""
        WITH truth AS (
            SELECT user_id, min(ts) AS start_time, max(ts) AS end_time, count(*) AS events
            FROM clicks GROUP BY user_id, true_session
        )
        SELECT count(*) / (SELECT count(*) FROM truth)
        FROM truth SEMI JOIN ({sessions}) USING (user_id, start_time, end_time, events)
    """).fetchall()
    return share


def recorded_sessions() -> None:
    con, rows = harness.connect(deskdrop="clicks/deskdrop.csv.gz"), []
    rules = [recipe("timeout"), VISITS.format(""), VISITS.format(", min_gap => 'none', max_gap => 'none'")]
    for name, condition in EXTRACTS.items():
        con.execute(
            f"CREATE OR REPLACE TABLE clicks AS SELECT user_id, ts, true_session FROM deskdrop WHERE {condition}"
        )
        [minutes] = con.execute("""
            SELECT implied_timeout, mean_duration, (
                SELECT avg(epoch(end_time - start_time)) / 60 FROM cascade_sessions('clicks') WHERE level = 1
            )
            FROM cascade_population('clicks', unit => '1 minute') WHERE level = 1
        """).fetchall()
        rows.append((name, *(reproduced(con, rule) for rule in rules), *minutes))
    header = ("Extract", "30-minute timeout", "Defaults", "No bounds", "`implied_timeout`, min", "`mean_duration`")
    harness.table("Deskdrop: recorded sessions found exactly", (*header, "Mean of the sessions"), rows)


def taught(con: duckdb.DuckDBPyConnection, log: str, fifth: int) -> tuple[float, float]:
    """With the ids of one fifth of a log's users, the share of the others' sessions found; and the defaults' share.

    It leaves those others in `clicks`.
    """
    con.execute(f"""
        CREATE OR REPLACE TABLE partly AS
            SELECT user_id, ts::TIMESTAMP AS ts, true_session, if(user_id % 5 = {fifth}, true_session, NULL) AS known
            FROM {log};
        CREATE OR REPLACE TABLE clicks AS SELECT user_id, ts, true_session FROM partly WHERE known IS NULL
    """)
    sessions = "FROM cascade_sessions('partly', by => 'user_id', strays => 'sessions'{}) WHERE level = 1".format
    return reproduced(con, sessions(", session_col => 'known'")), reproduced(con, sessions(""))


def by_timeout(con: duckdb.DuckDBPyConnection, minutes: float) -> float:
    """The share of the sessions recorded in `clicks` that a fixed timeout finds exactly."""
    return reproduced(
        con,
        f"""SELECT user_id, min(ts) AS start_time, max(ts) AS end_time, count(*) AS events FROM (
            SELECT *, count(*) FILTER (gap > {60 * minutes}) OVER (PARTITION BY user_id ORDER BY ts) AS number
            FROM (SELECT *, epoch(ts - lag(ts) OVER (PARTITION BY user_id ORDER BY ts)) AS gap FROM clicks)
        ) GROUP BY user_id, number""",
    )


def recorded_ids() -> None:
    con, rows = harness.connect(webis="clicks/webis.parquet", deskdrop="clicks/deskdrop.csv.gz"), []
    for log in ("webis", "deskdrop"):
        shares = np.mean(
            [[*taught(con, log, fifth), *(by_timeout(con, minutes) for minutes in TIMEOUTS)] for fifth in range(5)], 0
        )
        fixed = dict(zip(TIMEOUTS, shares[2:], strict=True))
        rows.append((log, fixed[30], shares[1], shares[0], max(fixed.values()), max(fixed, key=fixed.__getitem__)))
    header = ("Log", "30-minute timeout", "Defaults", "`session_col`", "Best timeout in hindsight", "Its minutes")
    harness.table("Sessions of the other users found exactly, with each fifth labelled in turn", header, rows)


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
    con.execute("CREATE TABLE fitted AS FROM cascade_fit(clicks, method => 'em')")
    [(clicks,)] = con.execute("SELECT count(*) FROM clicks").fetchall()

    peer = GaussianHMM(3, implementation="scaling")
    peer.startprob_, peer.transmat_ = np.full(3, 1 / 3), 0.85 * np.eye(3) + 0.05
    peer.means_, peer.covars_ = np.arange(3.0)[:, None], np.ones((3, 1))
    observations = np.random.default_rng(0).normal(1, 1, (clicks, 1))
    reference = harness.seconds(lambda: peer.score_samples(observations))

    def query(call: str) -> float:
        return harness.query_seconds(con, f"FROM {call}", repeats=1)

    # A sweep is what more samples add to a whole query, so the population's update and the labels are in it.
    sweep = (
        query("cascade_sessions(clicks, burn_in => 0, samples => 300)")
        - query("cascade_sessions(clicks, burn_in => 0, samples => 20)")
    ) / 280
    periodic = "cascade_sessions(clicks, period => 'week', burn_in => 0, samples => {})"
    weekly = (query(periodic.format(120)) - query(periodic.format(20))) / 100
    passes = {"hmmlearn, one forward-backward": reference, "One sweep": sweep, "One sweep, `period => 'week'`": weekly}
    harness.table(
        f"{clicks:,} clicks of {USERS:,} users",
        ("Pass", "ms", "ns a click", "Times hmmlearn's speed"),
        [(name, 1e3 * time, 1e9 * time / clicks, reference / time) for name, time in passes.items()],
    )
    queries = {"30-minute timeout in SQL": recipe("timeout"), "defaults": "FROM cascade_sessions(clicks)"}
    for settings in ("hierarchical => false", "model => fitted"):
        queries[f"`{settings}`"] = f"FROM cascade_sessions(clicks, {settings})"
    times = harness.race(*(harness.query(con, sql) for sql in queries.values()), rounds=2)
    harness.table(
        "Whole `cascade_sessions` queries",
        ("Settings", "Seconds", "Times as long as the timeout"),
        [(name, time, time / times[0]) for name, time in zip(queries, times, strict=True)],
    )


def memory() -> None:
    rows = []
    for users, settings in ((USERS, "method => 'em'"), (USERS, "method => 'mcmc'"), (10 * USERS, "method => 'em'")):
        setup = f"CREATE TABLE clicks AS SELECT user_id, ts FROM simulate_clicks(users => {users})"
        _, peak = harness.isolated(f"SELECT count(*) FROM cascade_sessions(clicks, {settings})", setup)
        rows.append((f"{users:,}", f"`{settings}`", peak))
    harness.table("Peak memory of the process, at about 250 clicks a user", ("Users", "Settings", "MB"), rows)


def main() -> None:
    accuracy()
    recorded_sessions()
    recorded_ids()
    real_log()
    speed()
    memory()
