"""Alarms on service metrics against their engineers' labels, beside the rule "a running mean leaves its past range"."""

import duckdb
import numpy as np

from benchmarks import harness

_WARM_UP = 0.15  # of each series, that is learned from and not judged
_MEAN_BINS = 3
_MARGINS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.5)  # of the past range, by which the rule's mean must leave it


def _runs(flagged: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(flagged, prepend=False, append=False)).reshape(-1, 2)


def _tally(alarmed: np.ndarray, labelled: np.ndarray) -> list[int]:
    """The labelled events, those with an alarm, the alarms, those that touch a labelled event, and their bins."""
    events, alarms = _runs(labelled), _runs(alarmed)
    found = sum(alarmed[start:end].any() for start, end in events)
    return [len(events), found, len(alarms), sum(labelled[start:end].any() for start, end in alarms), alarmed.sum()]


def _leaves_its_range(values: np.ndarray, margin: float) -> np.ndarray:
    mean = np.convolve(values, np.ones(_MEAN_BINS) / _MEAN_BINS)[: len(values)]
    mean[: _MEAN_BINS - 1] = mean[_MEAN_BINS - 1]
    low, high = np.minimum.accumulate(mean)[:-1], np.maximum.accumulate(mean)[:-1]
    return np.append(False, np.maximum(mean[1:] - high, low - mean[1:]) > margin * (high - low))


def _row(name: str, tallies: list[list[int]]) -> list[object]:
    events, found, alarms, true, bins = np.sum(tallies, axis=0)
    recall, precision = found / events, true / alarms
    scores = (f"{share:.2f}" for share in (recall, precision, 2 * recall * precision / (recall + precision)))
    return [name, f"{alarms}", *scores, f"{bins / alarms:.1f}"]


def measure(con: duckdb.DuckDBPyConnection, budgets: tuple[int, ...] = (12, 52)) -> None:
    con.execute(f"""CREATE OR REPLACE TABLE metrics AS SELECT series, ts, avg(value) AS value, bool_or(label) AS label
        FROM '{harness.DATA}/metrics/cloud.parquet' WHERE value IS NOT NULL GROUP BY ALL""")
    ours: dict[int, list[list[int]]] = {budget: [] for budget in budgets}
    rule: dict[float, list[list[int]]] = {margin: [] for margin in _MARGINS}
    for (series,) in con.execute("SELECT DISTINCT series FROM metrics ORDER BY 1").fetchall():
        con.execute("CREATE OR REPLACE TABLE one AS SELECT ts, value, label FROM metrics WHERE series = ?", [series])
        times, values, labels = con.execute("FROM one ORDER BY ts").fetchnumpy().values()
        first = round(_WARM_UP * len(times))
        for margin, tallies in rule.items():
            tallies.append(_tally(_leaves_its_range(values, margin)[first:], labels[first:]))
        for budget, tallies in ours.items():
            call = f"mmpp_monitor('one', by => [], since => '{times[first]}', alarms_per_year => {budget})"
            alarmed = con.execute(f"SELECT ts FROM {call} WHERE alarm_id IS NOT NULL").fetchnumpy()["ts"]
            tallies.append(_tally(np.isin(times[first:], alarmed), labels[first:]))
    rows = [_row(f"`alarms_per_year => {budget}`", tallies) for budget, tallies in ours.items()]
    rows.append(
        max((_row("The rule, at its best margin", tallies) for tallies in rule.values()), key=lambda row: str(row[4]))
    )
    harness.table(
        "Labelled service metrics", ["", "Alarms", "Events found", "Alarms that are true", "F1", "Bins an alarm"], rows
    )
