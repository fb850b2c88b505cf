-- The text of three CTEs: both tables with numbered rows, and the pairs of rows that overlap.
-- It is text because `by` names columns. Intervals are [start_time, end_time); one of no length is an
-- instant, or a whole day if it is a DATE. Margins are intervals, or numbers on a numeric axis.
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
    _duckevents_pairs AS (
        SELECT d._duckevents_row AS detected_row, s._duckevents_row AS schedule_row, d.start_time
        FROM _duckevents_detected AS d JOIN _duckevents_schedule AS s
            ON d.start_time <= s._duckevents_high AND d.end_time >= s._duckevents_low {4}
        WHERE d.start_time = s._duckevents_low
            OR (d.start_time < s._duckevents_high AND d.end_time > s._duckevents_low)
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
        [''] || list_transform(
            {by},
            lambda k: coalesce(format(' AND d."{0}" IS NOT DISTINCT FROM s."{0}"', replace(k, '"', '""')), '')
        ),
        lambda so_far, more: so_far || more
    )
)
