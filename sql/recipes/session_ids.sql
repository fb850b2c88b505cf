-- Every row of `clicks` (user_id, ts, and any other columns) with its level and session_id.
-- Tied clicks get equal labels, so DISTINCT leaves one for each user and time, and the join keeps the row count.
SELECT clicks.*, labels.level, labels.session_id
FROM clicks
LEFT JOIN (SELECT DISTINCT user_id, ts, level, session_id FROM cascade_states('clicks', by => 'user_id')) AS labels
    ON clicks.user_id IS NOT DISTINCT FROM labels.user_id AND clicks.ts = labels.ts;
