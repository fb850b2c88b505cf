-- Appends the new bins that are in an alarm, and moves the model on past them. Run it as often as you like.
-- Reads counts(series, ts, count) and count_model, which starts as: CREATE TABLE count_model AS FROM mmpp_fit('counts').
-- Both changes commit together, and the model ignores rows that it has seen. So a run that is repeated, or that
-- follows a crash, neither loses an alarm nor adds one twice.
BEGIN;

CREATE OR REPLACE TEMP TABLE count_alarms_new AS
FROM mmpp_monitor('counts', model => 'count_model', by => 'series', alarms_per_year => 12)
WHERE alarm_id IS NOT NULL;

CREATE TABLE IF NOT EXISTS count_alarms AS FROM count_alarms_new LIMIT 0;
INSERT INTO count_alarms FROM count_alarms_new;

CREATE OR REPLACE TABLE count_model AS
FROM mmpp_update('counts', model => 'count_model', by => 'series', alarms_per_year => 12);

COMMIT;

-- The alarms that began in this run, which are the ones to send. One that goes on from an earlier run keeps its id.
SELECT series, alarm_id, min(ts) AS start_time, arg_min(direction, ts) AS direction,
    sum(observed) AS observed, sum(expected) AS expected
FROM count_alarms
GROUP BY series, alarm_id
HAVING (series, alarm_id, min(ts)) IN (SELECT (series, alarm_id, ts) FROM count_alarms_new)
ORDER BY start_time, series;
