"""The bins that mmpp_monitor judged, as tables of alarms and of how far each series' data reaches."""

import numpy as np

from duckevents.engine.invocation import constant
from duckevents.reports.bins import END, WEIGHT, weighted, with_ends
from duckevents.reports.quantity import Quantity
from duckevents.reports.study import Study, same_keys
from duckevents_udfs.data.clock import DAY, HOUR

_BAND_DEVIATIONS = 4  # about the width of a 95% band


def bins(study: Study, measured: Quantity) -> str:
    """The result, with each bin's END and WEIGHT.

    An alarm that began in an earlier step gets its earlier bins from mmpp_score, as far as the source has them.
    """
    table = study.result
    carried = study.workspace.store(f"""
        SELECT {study.key_list}min(ts) AS resumed, min(alarm_start) AS began,
            arg_min(alarm_id, ts) AS carried_id, arg_min(direction, ts) AS carried_direction
        FROM {table} GROUP BY ALL HAVING began < resumed
    """)
    if study.count(carried):
        scored = study.companion("mmpp_score", among=carried)
        table = study.workspace.store(f"""
            FROM {table} UNION ALL BY NAME
            SELECT s.* EXCLUDE (p_surge, p_drop, excess),
                carried_direction AS direction, carried_id AS alarm_id, began AS alarm_start
            FROM {scored} AS s JOIN {carried} AS c ON {same_keys(study.keys, "s", "c")}
            WHERE s.ts >= began AND s.ts < resumed
        """)
    return study.workspace.store(f"FROM {with_ends(study, weighted(study, measured, table))}")


def feeds(study: Study, judged: str) -> tuple[str, float]:
    """A table of each series' `data_end`, whether it `was_judged`, and whether it `is_silent`; and now.

    Now is `until`, or else the latest data of any series. A series is silent if it lags that by more than a bin, and
    by more than its own longest gap, taken as at least an hour and at most a day.
    """
    axis, keys = study.axis, study.key_list
    start, end = axis.sql("ts"), axis.sql(END)
    seen = f"""
        SELECT {keys}{END} AS data_end, {end} - {start} AS bin_length, true AS was_judged,
            {start} - lag({end}) OVER (PARTITION BY {keys}NULL ORDER BY ts) AS longest_gap
        FROM {judged} WHERE observed IS NOT NULL
    """
    reaches = " UNION ALL BY NAME ".join([seen, *_other_reaches(study)])
    table = study.workspace.store(f"""
        SELECT {keys}coalesce(max(data_end) FILTER (was_judged), max(data_end)) AS data_end,
            coalesce(bool_or(was_judged), false) AS was_judged, max(longest_gap) AS longest_gap,
            coalesce(max(bin_length), max(max(bin_length)) OVER ()) AS bin_length
        FROM ({reaches}) GROUP BY {keys}() HAVING count(data_end) > 0
    """)
    [(now,)] = study.workspace.rows(f"SELECT coalesce(max({axis.sql('data_end')}), 'nan') FROM {table}")
    if study.options.until is not None:
        now = study.place_of(study.options.until)
    usual = (
        "coalesce(longest_gap, 0)" if axis.numeric else f"least(greatest(coalesce(longest_gap, {DAY}), {HOUR}), {DAY})"
    )
    silent = f"{constant(now if np.isfinite(now) else 0.0)} - {axis.sql('data_end')} > greatest(bin_length, {usual})"
    return study.workspace.store(f"SELECT *, {silent} AS is_silent FROM {table}"), now


def _other_reaches(study: Study) -> list[str]:
    """Queries for how far the data of a series with no new bins goes: in the source, and in the model."""
    time = study.column("time")
    tests = [f"{study.column('value')} IS NOT NULL" if "value" in study.roles else "true"]
    if study.options.until is not None:
        tests.append(f"{study.axis.sql(time)} < {constant(study.place_of(study.options.until))}")
    queries = [
        f"SELECT {study.key_list}max({time}) AS data_end FROM {study.source} WHERE {' AND '.join(tests)} GROUP BY ALL"
    ]
    if study.options.model is not None:
        queries.append(f"SELECT {study.key_list}end_time AS data_end FROM {study.side_table('model')}")
    return queries


def alarms(study: Study, measured: Quantity, judged: str, reaches: str) -> str:
    """A table of the alarms. One is `ongoing` if it `reaches_end` of a series that is not silent.

    An alarm stays on for a while after the values have recovered, so they are summed only up to `worst_end`, where
    its score is highest. That is its excess in standard deviations, as the bands give them.
    """
    keys = study.key_list
    weight = f"if(observed IS NULL, NULL, {WEIGHT})"
    out_of = "1" if measured.adds_up else f"nullif(sum({weight}) OVER so_far, 0)"
    return study.workspace.store(f"""
        FROM (
            FROM (
                SELECT b.*, is_silent, {END} >= data_end AS is_last
                FROM {judged} AS b JOIN {reaches} AS f ON {same_keys(study.keys, "b", "f")}
            )
            SELECT {keys}alarm_id, alarm_start AS start_time, max({END}) OVER whole AS end_time,
                min(ts) OVER whole AS worst_start, {END} AS worst_end,
                bool_or(is_last) OVER whole AS reaches_end, reaches_end AND NOT is_silent AS ongoing,
                coalesce(first(direction) OVER so_far, 'surge') AS direction,
                sum({weight} * (observed - expected)) OVER so_far AS impact,
                sum(({weight} * (expected_high - expected_low) / {_BAND_DEVIATIONS}) ** 2) OVER so_far AS variance,
                sum({weight} * observed) OVER so_far / {out_of} AS observed,
                sum({weight} * expected) OVER so_far / {out_of} AS expected
            WHERE alarm_id IS NOT NULL
            WINDOW whole AS (PARTITION BY {keys}alarm_start), so_far AS (PARTITION BY {keys}alarm_start ORDER BY ts)
        )
        SELECT *, if(direction = 'surge', impact, -impact) AS onward,
            coalesce(greatest(onward, 0) / nullif(sqrt(variance), 0), 0) AS score
        QUALIFY row_number() OVER (PARTITION BY {keys}start_time ORDER BY score DESC, worst_end DESC) = 1
    """)
