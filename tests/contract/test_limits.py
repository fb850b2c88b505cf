"""Each refusal runs in a process that is killed if it takes much memory or processor time."""

import json
import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT

pytest.importorskip("resource", reason="the caps need a Unix")

HOURS = "SELECT TIMESTAMP '2024-01-01' + to_hours(i) AS ts, 5 AS count FROM range(999) r(i)"
STRAY = f"{HOURS} UNION ALL SELECT TIMESTAMP '1900-01-01', 5"
SECONDS = STRAY.replace("to_hours", "to_seconds")
MAP = "SELECT d AS t, i AS area, i % 200 AS x, i // 200 AS y, 1 AS count FROM range(2) s(d), range(40000) r(i)"
EVENTS = "SELECT sqrt(i) AS t FROM range(100000) r(i)"

# A source, a call, and what its refusal says: the limit, then the remedy.
REFUSALS = [
    (STRAY, "mmpp_detect(s)", r"1900-01-01.*limit of 200,000 bins.*Filter out stray times"),
    (SECONDS, "mmpp_score(s)", r"1900-01-01.*limit of 10,000,000 bins.*Filter out stray times"),
    (HOURS, "threshold_detect(s, every => '1 millisecond')", r"limit of 10,000,000 bins.*wider every"),
    (HOURS, "mmpp_fit(s, period => '200000 years')", r"limit of 10,000,000 bins.*wider every"),
    (HOURS, "mmpp_detect(s, samples => 1e9)", r"samples.*Give.*to 10,000"),
    (HOURS, "simulate_counts(series => 1e6, weeks => 1000)", r"limit is 50,000,000.*Change series"),
    (EVENTS, "intensity_segment(s, pieces => 1e6)", r"pieces.*Give.*to 10,000"),
    (EVENTS, "intensity_path(s, max_pieces => 10000)", r"limit of 250,000,000\. \w+"),
    (EVENTS, "intensity_posterior(s, iterations => 1e9, chains => 64)", r"limit is 2,000,000,000.*Lower iterations"),
    (EVENTS, "simulate_events(events => 1e7, series => 1000)", r"limit is 50,000,000.*Lower events"),
    (EVENTS, "cascade_sessions(s, levels => 1000)", r"levels.*Give.*to 8"),
    (EVENTS, "cascade_fit(s, samples => 1e9)", r"samples.*Give.*to 100,000"),
    (EVENTS, "simulate_clicks(users => 1e6, days => 1000)", r"limit is 50,000,000.*Lower users"),
    (HOURS, "rank_scan(s, chunk => 1e7)", r"chunk.*Give.*to 90,000"),
    (HOURS, "rank_scan(s, max_width => 1e7)", r"max_width.*Give.*to 45,000"),
    (HOURS, "simulate_lightcurves(series => 1e6, points => 1e6)", r"limit is 50,000,000.*Give fewer"),
    (HOURS, "rank_sum_distribution(500000, 1000000)", r"limit is 10,000,000.*Use rank_sum_log10p"),
    (MAP, "mbss_scan(s, history => 2, max_size => 40000)", r"limit of 25,000,000.*max_size"),
    (MAP, "kulldorff_scan(s)", r"limit of 25,000,000.*max_size"),
    (
        f"SELECT *, 1 AS area, 0 AS x, 0 AS y FROM ({SECONDS})",
        "mbss_scan(s)",
        r"1900-01-01.*limit of 1,000,000.*\. \w+",
    ),
]

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)  # allocators reserve over 1 GB that they never touch
resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)
import duckevents
con = duckevents.connect(config={"threads": 2})
con.execute("SET enable_progress_bar = false")
for query in json.load(sys.stdin):
    try:
        print(json.dumps(f"gave {len(con.sql(query).to_arrow_table())} rows"), flush=True)
    except Exception as error:
        print(json.dumps(str(error)), flush=True)
"""


def test_oversized_calls_are_refused_with_the_limit_and_a_remedy():
    queries = json.dumps([f"WITH s AS ({source}) FROM {call}" for source, call, _ in REFUSALS])
    done = subprocess.run([sys.executable, "-c", CAPPED], input=queries, capture_output=True, text=True, cwd=ROOT)
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 0, f"after {len(answers)} queries: {done.stderr}"
    unexpected = [
        (call, answer)
        for (_, call, pattern), answer in zip(REFUSALS, answers, strict=True)
        if not re.search(rf"{call.split('(')[0]}: .*{pattern}", answer)
    ]
    assert not unexpected
