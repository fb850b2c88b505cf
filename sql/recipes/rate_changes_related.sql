-- Which event type's rate follows another's?
-- Reads events(event_type, ts). For each ordered pair of types, counts the leader's changes that the follower
-- repeats, in the same direction, within `horizon`, and compares that with what chance would give.
WITH settings AS (SELECT INTERVAL 1 HOUR AS horizon),
-- With a dispersion of 1, a short burst is a change too. A rhythm that the types share is not.
pieces AS MATERIALIZED (FROM intensity_segment('events', by => 'event_type', dispersion => 1)),
spans AS (SELECT event_type, min(start_time) AS since, max(end_time) AS until FROM pieces GROUP BY ALL),
changes AS (
    SELECT event_type, start_time AS ts, coalesce(ratio > 1, true) AS rise
    FROM pieces
    WHERE piece > 1
),
-- The chance that a horizon placed at random holds a change of this type and direction.
chances AS (
    SELECT event_type, rise, since, until,
        1 - exp(-count(*) * epoch(horizon) / (epoch(until) - epoch(since))) AS chance
    FROM changes JOIN spans USING (event_type), settings
    GROUP BY event_type, rise, since, until, horizon
),
pairs AS (
    SELECT a.event_type AS leader, b.event_type AS follower, b.rise, a.ts, chance
    FROM changes AS a
    JOIN chances AS b ON a.event_type <> b.event_type AND a.rise = b.rise AND a.ts BETWEEN since AND until
),
lags AS (
    SELECT leader, follower, chance, epoch(answer.ts) - epoch(pairs.ts) AS seconds, seconds <= epoch(horizon) AS near
    FROM pairs
    ASOF LEFT JOIN changes AS answer
        ON follower = answer.event_type AND pairs.rise = answer.rise AND pairs.ts <= answer.ts
    CROSS JOIN settings
)
SELECT leader, follower, count(*) AS changes, count(*) FILTER (near) AS followed, sum(chance) AS expected,
    to_seconds(median(seconds) FILTER (near)) AS median_lag, poisson_log10p(followed, expected) AS log10_p
FROM lags
GROUP BY leader, follower
ORDER BY log10_p, leader, follower;
