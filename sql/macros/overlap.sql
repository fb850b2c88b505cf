-- The text of some CTEs: both tables with numbered rows, and at last the pairs of rows that meet.
-- It is text because `by` names columns. Intervals are [start_time, end_time); one of no length is an
-- instant, or a whole day if it is a DATE. Margins are intervals, or numbers on a numeric axis.
-- Beside a materialized CTE, DuckDB tries every pair in a join on ranges. So the candidates come from a sweep:
-- two intervals meet if one opens while the other is open. {4} is the keys, and {5} the test that they are equal.
format('
    _duckevents_detected AS MATERIALIZED (
        SELECT *, row_number() OVER () AS _duckevents_row FROM {0}
    ),
    _duckevents_schedule AS MATERIALIZED (
        SELECT *, row_number() OVER () AS _duckevents_row, start_time {2} AS _duckevents_low,
            CASE WHEN typeof(end_time) = ''DATE'' AND start_time = end_time
                THEN cast_to_type((TRY_CAST(end_time::VARCHAR AS DATE) + 1)::VARCHAR, end_time)
                ELSE end_time END {3} AS _duckevents_high
        FROM {1}
    ),
    _duckevents_keys AS MATERIALIZED (
        SELECT {4} row_number() OVER () AS _duckevents_key FROM _duckevents_schedule AS s GROUP BY {4} ()
    ),
    _duckevents_intervals AS (
        SELECT s._duckevents_key AS key, false AS scheduled, d._duckevents_row AS own_row,
            d.start_time AS opens, d.end_time AS closes
        FROM _duckevents_detected AS d JOIN _duckevents_keys AS s ON true {5}
        UNION ALL
        SELECT s._duckevents_key, true, d._duckevents_row, d._duckevents_low, d._duckevents_high
        FROM _duckevents_schedule AS d JOIN _duckevents_keys AS s ON true {5}
    ),
    _duckevents_sweep AS (
        -- At each end of each interval, how many detections and scheduled events have opened so far.
        SELECT key, scheduled, own_row, closing,
            sum((NOT closing AND NOT scheduled)::INTEGER) OVER in_time::BIGINT AS detections,
            sum((NOT closing AND scheduled)::INTEGER) OVER in_time::BIGINT AS plans
        FROM _duckevents_intervals, (VALUES (false), (true)) AS ends(closing)
        WHERE opens IS NOT NULL AND closes IS NOT NULL
        WINDOW in_time AS (ORDER BY key ASC, if(closing, closes, opens) ASC, closing ASC ROWS UNBOUNDED PRECEDING)
    ),
    _duckevents_spans AS MATERIALIZED (
        -- Its place among the openings of its own table, and the places of those of the other that it spans.
        SELECT scheduled, own_row, any_value(if(scheduled, plans, detections)) FILTER (NOT closing) AS place,
            any_value(if(scheduled, detections, plans)) FILTER (NOT closing) + 1 AS first_met,
            any_value(if(scheduled, detections, plans)) FILTER (closing) AS last_met
        FROM _duckevents_sweep GROUP BY key, scheduled, own_row
    ),
    _duckevents_candidates AS (
        SELECT if(a.scheduled, b.own_row, a.own_row) AS detected_row,
            if(a.scheduled, a.own_row, b.own_row) AS schedule_row
        FROM (SELECT scheduled, own_row, unnest(generate_series(first_met, last_met)) AS met FROM _duckevents_spans) AS a
        JOIN _duckevents_spans AS b ON b.place = a.met AND b.scheduled = (NOT a.scheduled)
    ),
    _duckevents_pairs AS (
        -- The test is a column: as a filter, it would invite the join on ranges.
        SELECT c.detected_row, c.schedule_row, d.start_time,
            d.start_time <= s._duckevents_high AND d.end_time >= s._duckevents_low AND (
                d.start_time = s._duckevents_low OR (d.start_time < s._duckevents_high AND d.end_time > s._duckevents_low)
            ) AS overlapping
        FROM _duckevents_candidates AS c
        JOIN _duckevents_detected AS d ON d._duckevents_row = c.detected_row
        JOIN _duckevents_schedule AS s ON s._duckevents_row = c.schedule_row
    )',
    {intervals:detected},
    {intervals:schedule},
    coalesce(
        '- ' || TRY_CAST("before"::VARCHAR AS DOUBLE) || '::DOUBLE',
        '- ''' || replace("before"::VARCHAR, '''', '''''') || '''::INTERVAL',
        ''
    ),
    coalesce(
        '+ ' || TRY_CAST("after"::VARCHAR AS DOUBLE) || '::DOUBLE',
        '+ ''' || replace("after"::VARCHAR, '''', '''''') || '''::INTERVAL',
        ''
    ),
    list_reduce(
        [''] || list_transform({by}, lambda k: coalesce(format('s."{0}", ', replace(k, '"', '""')), '')),
        lambda so_far, more: so_far || more
    ),
    list_reduce(
        [''] || list_transform(
            {by},
            lambda k: coalesce(format(' AND d."{0}" IS NOT DISTINCT FROM s."{0}"', replace(k, '"', '""')), '')
        ),
        lambda so_far, more: so_far || more
    )
)
