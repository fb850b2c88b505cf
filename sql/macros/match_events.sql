FROM query('WITH ' || {overlap} || '
    SELECT s.* EXCLUDE (_duckevents_row, _duckevents_low, _duckevents_high),
        coalesce(m.events > 0, false) AS "found", coalesce(m.events, 0) AS "events", m.first_detected AS "first_detected"
    FROM _duckevents_schedule AS s LEFT JOIN (
        SELECT schedule_row, count(*) FILTER (overlapping) AS events,
            min(start_time) FILTER (overlapping) AS first_detected
        FROM _duckevents_pairs GROUP BY schedule_row
    ) AS m ON m.schedule_row = s._duckevents_row
    ORDER BY s._duckevents_row ASC')
