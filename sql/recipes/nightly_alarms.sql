-- Appends the new bins that are in an alarm, gives the alarms that have just begun, and moves the model on.
-- Reads counts(series, ts, count) and count_model, which starts as: CREATE TABLE count_model AS FROM mmpp_fit('counts').
-- Nothing is committed until the alarms have been given, and the model ignores rows that it has seen. So a run that is
-- repeated, or that follows a crash or a failed print, neither loses an alarm nor adds one twice.
BEGIN;

CREATE OR REPLACE TEMP TABLE count_alarms_new AS
FROM mmpp_monitor('counts', model => 'count_model', by => 'series', alarms_per_year => 12)
WHERE alarm_id IS NOT NULL;

-- By name, so that a table from an earlier version gains the columns that it lacks.
CREATE TABLE IF NOT EXISTS count_alarms AS FROM count_alarms_new LIMIT 0;
CREATE OR REPLACE TABLE count_alarms AS FROM count_alarms UNION ALL BY NAME FROM count_alarms_new;

CREATE OR REPLACE TABLE count_model AS
FROM mmpp_update('counts', model => 'count_model', by => 'series', alarms_per_year => 12);

-- The alarms to send, the largest first. One that goes on from an earlier run started before its first bin here.
SELECT series, alarm_id, alarm_start AS start_time, arg_min(direction, ts) AS direction,
    sum(observed) AS observed, sum(expected) AS expected
FROM count_alarms_new
GROUP BY series, alarm_id, alarm_start
HAVING alarm_start = min(ts)
ORDER BY abs(sum(observed - expected)) DESC, start_time, series;

COMMIT;
