FROM query('WITH ' || {overlap} || '
    SELECT * EXCLUDE (_duckevents_row)
    FROM _duckevents_detected
    WHERE _duckevents_row NOT IN (
        SELECT detected_row FROM _duckevents_pairs GROUP BY detected_row HAVING bool_or(overlapping)
    )
    ORDER BY _duckevents_row ASC')
