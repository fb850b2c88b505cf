-- Materialises results as ordinary tables, which a BI tool reads without duckevents. Run it again to refresh them.
-- Reads counts(series, ts, count). If any statement fails, all three tables stay as they were.
BEGIN;

-- A row for each event: for lists, alerts and annotations.
CREATE OR REPLACE TABLE count_events AS
FROM mmpp_detect('counts', by => 'series', period => 'week')
ORDER BY series, start_time;

-- A row for each bin: for charts of observed against expected.
CREATE OR REPLACE TABLE count_scores AS
FROM mmpp_score('counts', by => 'series', period => 'week')
ORDER BY series, ts;

-- A row for each refresh: for showing how fresh the dashboard is.
CREATE TABLE IF NOT EXISTS count_refreshes (refreshed_at_utc TIMESTAMP, counts BIGINT, events BIGINT);
INSERT INTO count_refreshes
SELECT timezone('UTC', now()), (SELECT count(*) FROM counts), (SELECT count(*) FROM count_events);

COMMIT;
