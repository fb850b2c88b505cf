"""The baseline on real tables of every family: planted events, forecasts beside two rivals, and labelled metrics."""

import os
import pickle
import subprocess
import sys
import warnings

import duckdb
import numpy as np
import pandas as pd

from benchmarks import harness, metric_tables
from benchmarks.metric_tables import Table

_DAY = pd.Timedelta(days=1)
_HORIZON, _ORIGINS, _ORIGIN_STEP = 14, 6, 31  # days
_EVENT_STEP = 45  # days

# statsforecast needs an older pandas, and so runs in the peers' environment.
_MSTL = """
import pickle, sys, warnings
import numpy as np
from statsforecast.models import MSTL
warnings.simplefilter("ignore")
def forecast(values, seasons, ahead):
    found = MSTL(seasons).forecast(np.array(values), ahead, level=[95])
    return [found[name].tolist() for name in ("mean", "lo-95", "hi-95")]
pickle.dump([forecast(*task) for task in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
"""


def _call(
    con: duckdb.DuckDBPyConnection, function: str, series: dict[str, pd.DataFrame], more: str = ""
) -> pd.DataFrame:
    rows = pd.concat(series, names=["series"]).reset_index()
    con.register("given", rows)
    more += ", exposure_col => 'exposure'" if "exposure" in rows else ""
    return con.execute(f"FROM {function}('given', by => 'series', value_col => 'value'{more})").df()


def _steadied(own: pd.DataFrame, family: str) -> pd.Series:
    """On a scale where the noise hardly depends on the level."""
    rate = own.value / own.get("exposure", 1.0)
    return rate if family == "measure" else np.arcsin(rate**0.5) if family == "share" else rate**0.5


def _as_totals(steadied: np.ndarray, own: pd.DataFrame, family: str) -> np.ndarray:
    if family != "measure":
        steadied = np.sin(steadied.clip(0, np.pi / 2)) ** 2 if family == "share" else steadied.clip(0) ** 2
    return steadied * np.asarray(own.get("exposure", 1.0))


def _per_day(own: pd.DataFrame) -> int:
    return round(_DAY / (own.index[1] - own.index[0]))


def _with_events(own: pd.DataFrame, family: str, rng: np.random.Generator) -> tuple[pd.DataFrame, list[tuple]]:
    """An event of two hours to eight days in each stretch of 45 days, of 4 to 8 deviations of so long a mean."""
    own, steadied, per_day = own.copy(), _steadied(own, family), _per_day(own)
    most = {"measure": np.inf, "share": np.pi / 2}.get(family, np.inf)
    least = -np.inf if family == "measure" else 0.0
    events = []
    for stretch in range(30, len(own) // per_day - _EVENT_STEP, _EVENT_STEP):
        start = (stretch + rng.integers(30)) * per_day
        width = rng.choice([1, 1, 2, 4, 8]) * per_day
        if per_day > 1 and rng.random() > 0.4:
            start, width = start + rng.integers(7, 16) * per_day // 24, rng.choice([2, 4, 8])
        weeks = 7 * per_day * int(np.ceil(width / 7 / per_day))
        deviation = steadied.rolling(width).mean().diff(weeks).abs().quantile(0.8) / (1.28 * 2**0.5)
        part = steadied.to_numpy()[start : start + width]
        change = rng.choice([-1, 1]) * rng.uniform(4, 8) * deviation
        change *= 1 if least < part.mean() + change < most else -1
        if change and not np.isnan(part).any():
            totals = _as_totals(part + change, own.iloc[start : start + width], family)
            own.iloc[start : start + width, 0] = totals.round(0 if family in ("count", "share") else 2)
            events.append((*own.index[[start, start + width]], "surge" if change > 0 else "drop"))
    return own, events


def planted(con: duckdb.DuckDBPyConnection, table: Table) -> float:
    """The share that are among three times as many of the strongest, and share a third of their joint span with one."""
    found = []
    for rng in map(np.random.default_rng, range(3)):
        changed = {key: _with_events(own, table.family, rng) for key, own in table.series.items()}
        rows = _call(con, "mmpp_detect", {key: own for key, (own, _) in changed.items()}, ", threshold => 0.1")
        for key, (_, events) in changed.items():
            top = rows[(rows.series == key) & (rows.kind == "event")].nlargest(3 * len(events), "score")
            for start, end, direction in events:
                spans = top[top.direction == direction][["start_time", "end_time"]].to_numpy()
                found.append(any(3 * (min(b, end) - max(a, start)) >= max(b, end) - min(a, start) for a, b in spans))
    return float(np.mean(found))


def _six_weeks(past: pd.DataFrame, future: pd.DataFrame, family: str) -> np.ndarray:
    """The plain rival: each slot's mean in its last six weeks, and a band from that rule's errors so far."""
    week = 7 * _per_day(past)
    slots = np.arange(len(past)) % week
    ahead = np.arange(len(past), len(past) + len(future)) % week

    def latest(values: pd.Series) -> np.ndarray:
        return values.groupby(slots).apply(lambda own: own.dropna().tail(6).mean()).to_numpy()[ahead]

    steadied = _steadied(past, family)
    errors = steadied - steadied.groupby(slots).transform(lambda own: own.dropna().rolling(6, 1).mean().shift())
    ends = [_as_totals(latest(steadied) + errors.quantile(share), future, family) for share in (0.025, 0.975)]
    return np.array([latest(past.value / past.get("exposure", 1.0)) * np.asarray(future.get("exposure", 1.0)), *ends])


def _mstl(cases: list[tuple[pd.DataFrame, pd.DataFrame]], family: str) -> list[np.ndarray]:
    tasks = []
    for past, future in cases:
        per_day = _per_day(past)
        values = _steadied(past, family).interpolate(limit_direction="both").tail(1000 if per_day == 1 else 2000)
        tasks.append((values.tolist(), [7] if per_day == 1 else [per_day, 7 * per_day], len(future)))
    python = os.environ.get("DUCKEVENTS_PEER_PYTHON", sys.executable)
    found = pickle.loads(subprocess.check_output([python, "-c", _MSTL], input=pickle.dumps(tasks)))
    return [_as_totals(np.array(own), future, family) for own, (_, future) in zip(found, cases, strict=True)]


def forecasts(con: duckdb.DuckDBPyConnection, table: Table) -> tuple[float, float, float]:
    """Our weighted interval score and MSTL's over the plain rival's, as geometric means; and our band's coverage."""
    cases = {}
    for key, own in table.series.items():
        for origin in range(_ORIGINS):
            cut = own.index[-1].normalize() - (_HORIZON + _ORIGIN_STEP * origin) * _DAY
            cases[f"{key}|{origin}"] = (
                own[own.index < cut],
                own[(own.index >= cut) & (own.index < cut + _HORIZON * _DAY)],
            )
    blinded = {name: pd.concat([past, future.assign(value=np.nan)]) for name, (past, future) in cases.items()}
    scored = _call(con, "mmpp_score", blinded).set_index(["series", "ts"])[
        ["expected", "expected_low", "expected_high"]
    ]
    ours = [scored.loc[name].reindex(future.index).to_numpy().T for name, (_, future) in cases.items()]
    plain = [_six_weeks(past, future, table.family) for past, future in cases.values()]
    values = np.concatenate([future.value for _, future in cases.values()])
    keys = np.concatenate([[name.rpartition("|")[0]] * len(future) for name, (_, future) in cases.items()])

    def losses(found: list[np.ndarray]) -> tuple[pd.Series, float]:
        expected, low, high = np.concatenate(found, axis=1)
        miss = np.maximum(np.maximum(low - values, values - high), 0)
        loss = pd.Series(np.abs(values - expected) / 2 + (high - low) / 40 + miss)
        return loss.groupby(keys).mean(), float(np.mean(miss[~np.isnan(values)] == 0))

    (own, covered), (rival, _), (peer, _) = map(losses, (ours, plain, _mstl(list(cases.values()), table.family)))
    return float(np.exp(np.log(own / rival).mean())), float(np.exp(np.log(peer / rival).mean())), covered


def labelled(con: duckdb.DuckDBPyConnection) -> float:
    """The mean over the service metrics of their bins' average precision, with each bin ranked by its event's score."""
    file = f"'{harness.DATA}/metrics/cloud.parquet'"
    return con.execute(f"""
        WITH given AS (SELECT series, ts, value FROM {file}),
        events AS (FROM mmpp_detect('given', threshold => 0.1, on_error => 'skip') WHERE kind = 'event'),
        ranks AS (
            SELECT b.series, sum(label::INT) AS hits,
                sum(sum(label::INT)) OVER stronger / sum(count(*)) OVER stronger AS precision
            FROM {file} AS b LEFT JOIN events AS e ON e.series = b.series AND ts >= start_time AND ts < end_time
            GROUP BY b.series, score WINDOW stronger AS (PARTITION BY b.series ORDER BY score DESC NULLS LAST)
        )
        SELECT avg(own) FROM (SELECT sum(hits * precision) / nullif(sum(hits), 0) AS own FROM ranks GROUP BY series)
    """).fetchall()[0][0]


def main() -> None:
    harness.require_data()
    warnings.simplefilter("ignore")
    con = harness.connect()
    tables = metric_tables.load()
    figures = np.array([(planted(con, table), *forecasts(con, table)) for table in tables])
    overall = [figures[:, 0].mean(), *np.exp(np.log(figures[:, 1:3]).mean(axis=0)), figures[:, 3].mean()]
    names = [(table.name, table.family) for table in tables] + [("All", "")]
    rows = [[*name, *(f"{value:.2f}" for value in own)] for name, own in zip(names, [*figures, overall], strict=True)]
    harness.table("Any metric", ["", "Family", "Planted events found", "Forecast loss", "MSTL's", "In the band"], rows)
    print(f"\nAverage precision on the labelled service metrics: {labelled(con):.2f}")
