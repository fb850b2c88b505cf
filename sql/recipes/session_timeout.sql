-- The usual rule, to compare with: a session in `clicks` (user_id, ts) ends after 30 minutes without a click.
WITH marked AS (
    SELECT user_id, ts, coalesce(ts - lag(ts) OVER (PARTITION BY user_id ORDER BY ts) > INTERVAL 30 MINUTES, true) AS opens
    FROM clicks
),
numbered AS (
    SELECT user_id, ts, count(*) FILTER (opens) OVER (PARTITION BY user_id ORDER BY ts) AS session_id FROM marked
)
SELECT user_id, session_id, min(ts) AS start_time, max(ts) AS end_time, count(*) AS events
FROM numbered
GROUP BY user_id, session_id;
