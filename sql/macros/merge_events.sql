-- Gaps and islands: an event opens an incident if it starts after every earlier event has ended, by more than `within`.
-- The query is text because `by` names columns. {0} is the events, {1} the keys, and {2} the test for being near.
FROM query(format('
    WITH _duckevents_events AS (
        -- A column called score takes precedence over this alias, which stands in where there is none.
        SELECT {1} start_time AS _duckevents_start, greatest(start_time, end_time) AS _duckevents_end,
            NULL AS score, nullif(score::DOUBLE, ''NaN''::DOUBLE) AS _duckevents_score, _duckevents_event
        FROM {0} AS _duckevents_event
    ),
    _duckevents_reaches AS (
        SELECT *, row_number() OVER in_time AS _duckevents_place,
            max(_duckevents_end) OVER (in_time ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS _duckevents_reach,
            regexp_matches(typeof(_duckevents_start), ''^(DATE|TIMESTAMP)'') AS _duckevents_dated
        FROM _duckevents_events
        WINDOW in_time AS (PARTITION BY {1} NULL ORDER BY _duckevents_start ASC NULLS LAST)
    ),
    _duckevents_numbered AS (
        -- A running count with a FILTER would take quadratic time.
        SELECT *, sum((({2}) IS NOT TRUE)::INTEGER) OVER (
            PARTITION BY {1} NULL ORDER BY _duckevents_place ASC
        )::BIGINT AS _duckevents_incident
        FROM _duckevents_reaches
    )
    SELECT {1} _duckevents_incident AS "incident_id",
        min(_duckevents_start) AS "start_time", max(_duckevents_end) AS "end_time",
        count(*) AS "events", max(_duckevents_score) AS "score",
        list(_duckevents_event ORDER BY _duckevents_score DESC NULLS LAST, _duckevents_start ASC, _duckevents_event ASC)
            AS "members"
    FROM _duckevents_numbered
    GROUP BY {1} _duckevents_incident
    ORDER BY {1} _duckevents_incident ASC',
    {intervals:events},
    list_reduce(
        [''] || list_transform({by}, lambda k: coalesce(format('"{0}", ', replace(k, '"', '""')), '')),
        lambda so_far, more: so_far || more
    ),
    CASE
        WHEN "within" IS NULL OR TRY_CAST("within"::VARCHAR AS DOUBLE) = 0
            THEN '_duckevents_start <= _duckevents_reach'
        WHEN TRY_CAST("within"::VARCHAR AS DOUBLE) > 0 THEN format('
            CASE WHEN _duckevents_dated
                THEN error(''merge_events: within is a number, but the times are not. Give an interval such as ''''1 hour''''.'')
                ELSE _duckevents_start::DOUBLE <= _duckevents_reach::DOUBLE + {0}::DOUBLE END',
            "within"::VARCHAR::DOUBLE)
        WHEN TRY_CAST("within"::VARCHAR AS DOUBLE) IS NULL AND TRY_CAST("within"::VARCHAR AS INTERVAL) >= INTERVAL 0 SECONDS THEN format('
            CASE WHEN NOT _duckevents_dated
                    THEN error(''merge_events: within is an interval, but the times are not dates or timestamps. Give a number.'')
                WHEN typeof(_duckevents_start) = ''TIMESTAMP WITH TIME ZONE''
                    THEN _duckevents_start::TIMESTAMPTZ <= _duckevents_reach::TIMESTAMPTZ + INTERVAL ''{0}''
                ELSE _duckevents_start::TIMESTAMP <= _duckevents_reach::TIMESTAMP + INTERVAL ''{0}'' END',
            TRY_CAST("within"::VARCHAR AS INTERVAL)::VARCHAR)
        ELSE error('merge_events: within => ''' || "within"::VARCHAR
            || ''' is not valid. Give an interval such as ''1 hour'', or a number on a numeric time axis; neither may be negative.')
    END
))
