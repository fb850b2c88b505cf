"""Effects of scheduled events: intervals around a known lift, beside CausalImpact; p-values with no effect; time."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import duckdb
import numpy as np
import pandas as pd

from benchmarks import harness

_LENGTHS = (7, 28, 84)  # days
_TRIALS = 12  # for each table and length; the peer takes seconds for each
_SERIES = 12
_PEER_HISTORY = 365  # days
_TABLES = {
    "Stores": "SELECT store AS series, ts, transactions AS count FROM stores",
    "Crime": "SELECT area || stream AS series, date AS ts, count FROM crime",
}

_CAUSAL_IMPACT = """
import json, sys, time, warnings
import numpy, pandas
from causalimpact import CausalImpact

warnings.simplefilter("ignore")
numpy.random.seed(0)
found = []
for file, days in json.loads(sys.argv[1]):
    wide = pandas.read_csv(file)
    first = len(wide) - days
    start = time.process_time()
    summary = CausalImpact(wide, [0, first - 1], [first, len(wide) - 1], nseasons=[{"period": 7}]).summary_data
    ends = summary.loc[["abs_effect_lower", "abs_effect_upper"], "cumulative"]
    found.append([*map(float, ends), time.process_time() - start])
print(json.dumps(found))
"""


class Trial(NamedTuple):
    """A table that ends with `days` in which a fifth was added to its first column."""

    wide: pd.DataFrame
    days: int
    added: float
    usual: float


def trials(con: duckdb.DuckDBPyConnection, query: str, days: int) -> Iterator[Trial]:
    """Among nearly complete series, from the quietest to the busiest. The peer takes no gaps, so they are filled."""
    wide = con.sql(query).df().pivot(index="ts", columns="series", values="count").asfreq("D").astype(float)
    means = wide.loc[:, wide.notna().mean() > 0.97].mean().sort_values(kind="stable")
    busy = means.index[means > 0.5]
    wide = wide[busy[np.linspace(0, len(busy) - 1, _SERIES).round().astype(int)]]
    wide = wide.interpolate(limit_direction="both").round().rename(columns=str)
    rng = np.random.default_rng(days)
    for _ in range(_TRIALS):
        own = wide.iloc[: rng.integers(len(wide) // 2 + days, len(wide)), rng.permutation(_SERIES)].copy()
        usual = own.iloc[-days:, 0].to_numpy().copy()
        added = np.floor(0.2 * usual + rng.random(days))
        own.iloc[-days:, 0] += added
        yield Trial(own, days, added.sum(), max(usual.sum(), 1.0))


def ours(con: duckdb.DuckDBPyConnection, trial: Trial) -> tuple[float, float, float]:
    """The interval of the excess, and the processor's seconds."""
    dates = trial.wide.index
    con.register("counts", trial.wide.stack().rename("count").reset_index())
    plan = {"series": trial.wide.columns[0], "start_time": dates[-trial.days], "end_time": dates[-1] + dates.freq}
    con.register("plan", pd.DataFrame([plan]))
    start = time.process_time()
    [(low, high)] = con.sql(
        "SELECT excess_low, excess_high FROM mmpp_effect(counts, plan, controls => 'auto')"
    ).fetchall()
    return low, high, time.process_time() - start


def causal_impact(tried: list[Trial]) -> list[tuple[float, float, float]]:
    """The same from pycausalimpact, in the peer's own environment: a local level, a weekly season, and the controls."""
    python = os.environ.get("DUCKEVENTS_PEER_PYTHON", sys.executable)
    with tempfile.TemporaryDirectory() as folder:
        jobs = [(str(Path(folder) / f"{number}.csv"), trial.days) for number, trial in enumerate(tried)]
        for trial, (file, days) in zip(tried, jobs, strict=True):
            trial.wide.iloc[-_PEER_HISTORY - days :].to_csv(file, index=False)
        output = subprocess.check_output([python, "-c", _CAUSAL_IMPACT, json.dumps(jobs)], text=True)
    return json.loads(output.splitlines()[-1])


def judged(tried: list[Trial], found: list[tuple[float, float, float]]) -> list[object]:
    """How many intervals hold the truth, their mean interval score as a share of the usual total, and the seconds."""
    low, high, seconds = np.array(found).T
    added, usual = np.array([(trial.added, trial.usual) for trial in tried]).T
    missed = np.maximum(low - added, added - high).clip(0)
    return [int((missed == 0).sum()), float(np.mean((high - low + 40 * missed) / usual)), float(np.median(seconds))]


def known_lifts(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for name, query in _TABLES.items():
        for days in _LENGTHS:
            tried = list(trials(con, query, days))
            own = judged(tried, [ours(con, trial) for trial in tried])
            rows.append([name, days, *own, *judged(tried, causal_impact(tried))])
    header = [f"Held, of {_TRIALS}", "Score", "Seconds"]
    harness.table("A known lift", ["", "Days", *header, *(f"CausalImpact: {title}" for title in header)], rows)


def no_effect(con: duckdb.DuckDBPyConnection) -> None:
    """Nineteen weeks in each store, at dates that mean nothing."""
    con.execute("""CREATE TABLE weeks AS
        SELECT store, DATE '2014-01-01' + (60 * i + hash(store, i) % 40)::INT AS start_time, start_time + 7 AS end_time
        FROM (SELECT DISTINCT store FROM stores), range(19) AS r(i)""")
    rows = []
    for controls in ("none", "auto"):
        call = f"mmpp_effect(stores, weeks, by => 'store', value_col => 'transactions', controls => '{controls}')"
        query = f"SELECT count(p_value), avg((p_value < 0.05)::INT), median(lift_high - lift_low) FROM {call}"
        start = time.process_time()
        [found] = con.sql(query).fetchall()
        rows.append([controls, *found, time.process_time() - start])
    harness.table("No effect", ["controls", "Rows", "p_value < 0.05", "Width of lift's interval", "Seconds"], rows)


def attendance(con: duckdb.DuckDBPyConnection) -> None:
    query = "SELECT count(excess), corr(attendance, excess) FROM mmpp_effect(dodgers, games, after => '{} hours')"
    rows = [[hours, *con.execute(query.format(hours)).fetchall()[0]] for hours in range(4)]
    harness.table("Dodgers: excess against attendance", ["Hours after", "Games", "Correlation"], rows)


def main() -> None:
    con = harness.connect(
        stores="facts/favorita.parquet",
        crime="spatial/chicago_crime.parquet",
        dodgers="counts/dodgers.csv.gz",
        games="counts/dodgers_games.csv",
    )
    with warnings.catch_warnings(action="ignore"):
        attendance(con)
        no_effect(con)
        known_lifts(con)
