-- The text of a subquery for a table argument that must have start_time and end_time. Plain SQL can raise no error of
-- its own while names are bound, so the message travels as the name of a field that a struct lacks.
format('(
    SELECT * FROM {0} AS _duckevents_given WHERE struct_extract({{intervals: true}}, CASE
        WHEN regexp_matches(typeof(_duckevents_given), ''(?i)(\(|, )"?start_time"? '')
            AND regexp_matches(typeof(_duckevents_given), ''(?i)(\(|, )"?end_time"? '') THEN ''intervals''
        ELSE ''start_time or end_time in {1}, which has '' || typeof(_duckevents_given)[7:]
            || ''. Give it both, with SELECT ... AS; for instants they may be the same column'' END)
)', {relation:TABLE}, 'TABLE')
