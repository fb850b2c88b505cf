FROM query('WITH ' || {overlap} || '
    SELECT * EXCLUDE (_duckevents_row)
    FROM _duckevents_detected
    WHERE _duckevents_row NOT IN (SELECT detected_row FROM _duckevents_pairs)
    ORDER BY _duckevents_row ASC')
