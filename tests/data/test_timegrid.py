"""Which bins a series' stamps are taken to stand for."""

import numpy as np
import pytest

from duckevents_udfs.data.clock import MINUTE, SECOND, Clock
from duckevents_udfs.data.timegrid.inference import infer

START = np.datetime64("2023-01-02", "us")
BINS = "SELECT ts FROM mmpp_score(t, {}) WHERE observed > 0 ORDER BY ts"


def stamps(micros):
    return START + np.asarray(micros).astype("timedelta64[us]")


def with_pauses(delays, size=4000):
    """Five-minute stamps. After each pause they come so many seconds later than the old rhythm would have them."""
    times = 5 * MINUTE * np.arange(size)
    for place, delay in enumerate(delays, 1):
        times[place * size // (len(delays) + 1) :] += 50 * MINUTE + delay * SECOND
    return times


@pytest.mark.parametrize(
    "days",
    [
        ["2023-01-24", "2023-03-09", "2023-04-14", "2023-07-14", "2023-12-06"],
        ["2023-01-31", "2023-02-28", "2023-03-31", "2023-04-30", "2023-05-31", "2023-06-30"],
        ["2023-01-03", "2023-01-24", "2023-02-12", "2023-03-05", "2023-04-13"],
    ],
    ids=["scattered", "ends of months", "about 20 days apart"],
)
@pytest.mark.parametrize("unit", ["D", "us"])
def test_rows_stay_on_their_days(ask, days, unit):
    times = np.array(days, f"datetime64[{unit}]")
    answer = ask(BINS.format("every => '1 day', missing => 'zero'"), {"ts": times, "count": 4 + np.arange(len(days))})
    assert answer.column("ts") == times.tolist()


def test_a_stamp_that_is_seconds_early_counts_for_its_own_hour(ask):
    hours = 60 * MINUTE * np.arange(400)
    early = SECOND * np.random.default_rng(0).integers(-3, 4, len(hours))
    answer = ask(BINS.format("every => '1 hour'"), {"ts": stamps(hours + early), "count": np.full(len(hours), 9)})
    assert answer.column("ts") == stamps(hours).tolist()


@pytest.mark.parametrize("delays", [[60], [120], [150], [-60, -60], [60, 60, 60], [80, 80, 80, 80, 80], [7, 211, 95]])
@pytest.mark.parametrize("jitter", [0, 2])
def test_a_logger_that_resumes_out_of_step_keeps_its_width(delays, jitter):
    times = with_pauses(delays)
    times += SECOND * np.random.default_rng(0).integers(-jitter, jitter + 1, len(times))
    lattice = infer(times, Clock("TIMESTAMP"))
    assert lattice.width == 5 * MINUTE
    assert np.diff(lattice.nearest(times, Clock("TIMESTAMP"))).min() == 1


def test_such_a_logger_s_spike_is_found(ask):
    times = stamps(with_pauses([80] * 5, 6000))
    counts = np.random.default_rng(0).poisson(50, len(times))
    counts[4500] = 400
    [start] = ask("FROM mmpp_detect(t) WHERE score > 10", {"ts": times, "count": counts}).column("start_time")
    assert abs(np.datetime64(start) - times[4500]) <= np.timedelta64(150, "s")


def test_a_width_that_is_not_round_is_kept():
    assert infer(290 * SECOND * np.arange(500), Clock("TIMESTAMP")).width == 290 * SECOND


@pytest.mark.parametrize(
    ("times", "advised"),
    [("DATE '2023-01-02' + (i // 3)::INT", "'1 day'"), ("i // 3", "1"), ("make_timestamp(i * 1234567891)", "'1 hour'")],
)
def test_the_width_that_is_advised_suits_the_times(ask, times, advised):
    call = f"FROM threshold_detect($$SELECT {times} AS ts FROM range(900) r(i)$$, period => 'none'{{}})"
    assert ask(call.format("")).advice(r"every => (.*?) \(") == advised
    assert ask(call.format(f", every => {advised}")).rows is not None
