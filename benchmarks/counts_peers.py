"""What users would try instead of `mmpp_detect`: STL and Prophet for accuracy, traffic-anomaly for speed.

Neither STL nor Prophet gives events. Each is fitted to the logarithms of the counts and to their square roots, and
followed by the same scan: sums of the residuals over windows of many widths, each width in its own robust deviations.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks import harness

SCALES = (np.log1p, np.sqrt)

_FLAGGED = 5.0  # deviations
_WIDTHS = {"1h": (1, 2, 4, 8, 16, 32, 64), "1D": (1, 2, 4, 8, 16), "7D": (1, 2, 4, 8, 16)}
_PERIODS = {"1h": 168, "1D": 7, "7D": 52}

_TRAFFIC_ANOMALY = """
import json, sys, time
import pandas, traffic_anomaly

counts, minutes = pandas.read_parquet(sys.argv[1]), int(sys.argv[2])
seconds = []
for _ in range(6):
    start = time.perf_counter()
    parts = traffic_anomaly.decompose(
        counts, "ts", "count", ["series"], freq_minutes=minutes, min_rolling_window_samples=5 * 1440 // minutes
    )
    flagged = traffic_anomaly.anomaly(parts, "ts", "count", ["series"])
    seconds.append(time.perf_counter() - start)
assert len(flagged) > len(counts) / 2
print(json.dumps(min(seconds)))
"""


def stl(values: pd.Series, step: str) -> pd.Series:
    """The residuals of statsmodels' robust STL, with a trend that spans at least two months."""
    from statsmodels.tsa.seasonal import STL

    period = _PERIODS[step]
    trend = {"1h": 1345, "1D": 57, "7D": 105}[step]
    filled = values.fillna(values.groupby(np.arange(len(values)) % period).transform("median"))
    fit = STL(filled.to_numpy(), period, seasonal=13, trend=trend, robust=True, trend_jump=trend // 10).fit()
    return values - fit.trend - fit.seasonal


def prophet(values: pd.Series, step: str) -> pd.Series:
    """The residuals of Prophet with its defaults."""
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = logging.getLogger("prophet").disabled = True
    frame = pd.DataFrame({"ds": values.index, "y": values.to_numpy()})
    return values - Prophet(uncertainty_samples=0).fit(frame).predict(frame)["yhat"].to_numpy()


def events(
    con: duckdb.DuckDBPyConnection, table: str, peer: Callable[[pd.Series, str], pd.Series], scale: np.ufunc
) -> pd.DataFrame:
    """A peer's events in each series of a table, with the columns that the protocols read."""
    rows = []
    for name, frame in con.execute(f"FROM {table} ORDER BY ts").df().groupby("series"):
        counts = frame.set_index("ts")["count"].astype(float)
        width = counts.index.to_series().diff().min()
        step = next(step for step in _WIDTHS if pd.Timedelta(step) == width)
        residual = peer(scale(counts.asfreq(step)), step)
        for start, end, score in _scan(residual.fillna(0).to_numpy(), _WIDTHS[step]):
            times = residual.index[start], residual.index[end - 1] + width
            rows.append((name, *times, "surge" if score > 0 else "drop", abs(score)))
    time = "datetime64[us]"
    types = {"series": "string", "start_time": time, "end_time": time, "direction": "string", "score": float}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _scan(residual: np.ndarray, widths: tuple[int, ...]) -> list[tuple[int, int, float]]:
    """The strongest windows that do not overlap, as (start, end, signed score)."""
    windows = []
    for width in widths:
        sums = np.convolve(residual, np.ones(width), "valid")
        sums -= np.median(sums)
        scores = sums / max(1.4826 * np.median(np.abs(sums)), 0.01 * width**0.5)
        windows += [(start, start + width, scores[start]) for start in np.flatnonzero(np.abs(scores) > _FLAGGED)]
    taken = np.zeros(len(residual), bool)
    kept = []
    for start, end, score in sorted(windows, key=lambda window: -abs(window[2])):
        if not taken[start:end].any():
            taken[start:end] = True
            kept.append((start, end, score))
    return kept


def traffic_anomaly_seconds(con: duckdb.DuckDBPyConnection, query: str, minutes: int) -> float:
    """The least time of `decompose` and `anomaly` on a frame in memory, in the peer's own environment."""
    python = os.environ.get("DUCKEVENTS_PEER_PYTHON", sys.executable)
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "counts.parquet")
        con.sql(query).write_parquet(file)
        command = [python, "-c", _TRAFFIC_ANOMALY, file, str(minutes)]
        return json.loads(subprocess.check_output(command, cwd=harness.ROOT, text=True).splitlines()[-1])
