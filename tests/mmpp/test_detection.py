"""What the count functions find, on data whose truth is known."""

from math import lgamma, log

import duckdb
import numpy as np
import pytest

from benchmarks.counts_protocols import PAPER_MODEL
from tests.mmpp.conftest import day, noisy, poisson, rhythm, weekdays

WEEKS = np.arange(8 * 168)
MODELS = pytest.mark.parametrize("model", ["noise => 'auto'", PAPER_MODEL], ids=["default", "paper"])


@MODELS
def test_simulated_rates_and_events_are_recovered(model, rows, value):
    rows(f"""
        CREATE TABLE counts AS FROM simulate_counts(series => 3, weeks => 12, rate => 80, effect => 1.5);
        CREATE TABLE truth AS SELECT series, true_direction AS direction, min(ts) AS start_time,
            max(ts) + INTERVAL 1 HOUR AS end_time, sum(true_excess) AS added
            FROM counts WHERE true_event > 0 GROUP BY series, true_event, direction;
        CREATE TABLE found AS FROM mmpp_detect(counts, {model});
        CREATE TABLE bins AS FROM mmpp_score(counts, {model}) JOIN counts USING (series, ts);
    """)
    assert value("SELECT avg(found::INT) FROM match_events(found, truth, by => [series, direction])") > 0.9
    assert value("SELECT count(*) FROM unmatched_events(found, truth, by => series) WHERE probability > 0.9") <= 1
    assert value("SELECT avg(abs(expected / true_rate - 1)) FROM bins") < 0.04
    covered = "SELECT avg((added BETWEEN excess_low AND excess_high)::INT) FROM found JOIN truth USING"
    assert value(f"{covered} (series, start_time, end_time)") > 0.85


@MODELS
def test_result_ignores_row_order_threads_and_other_series(model, rows):
    rows("CREATE TABLE counts AS FROM simulate_counts(series => 4, weeks => 3, variation => 0.1)")
    rows("CREATE TABLE shuffled AS FROM counts ORDER BY hash(ts, series)")
    rows("CREATE VIEW one AS FROM counts WHERE series = 4")
    expected = rows(f"FROM mmpp_score(counts, {model})")
    rows("SET threads = 1")
    assert rows(f"FROM mmpp_score(shuffled, {model})") == expected
    assert rows(f"FROM mmpp_score(one, {model})") == expected[-3 * 168 :]
    sampled = model == PAPER_MODEL
    assert (rows(f"FROM mmpp_score(counts, {model}, seed => 1)") != expected) == sampled


def test_days_that_wander_together_are_seldom_events_and_real_ones_still_show(rows, value):
    rows("""CREATE TABLE quiet AS FROM simulate_counts(series => 8, weeks => 52, rate => 5000, events_per_day => 0,
        variation => 0.1, memory => '1 day', dispersion => 0.01)""")
    assert value("SELECT count(*) FROM mmpp_detect(quiet)") <= 8
    rows("CREATE VIEW busy AS SELECT series, ts, count * if(ts::DATE = '2024-05-08', 2, 1) AS count FROM quiet")
    found = "SELECT count(*) FROM mmpp_detect(busy) WHERE TIMESTAMP '2024-05-08 12:00' BETWEEN start_time AND end_time"
    assert value(found) == 8


@pytest.mark.parametrize("noise", ["dispersion => 0", "dispersion => 0.3", "dispersion => 0.02, growth => 0.03"])
def test_event_free_series_are_quiet_and_covered_by_the_band(noise, rows, value):
    simulated = (
        f"SELECT * REPLACE ({rate} + series / 100 AS series) "
        f"FROM simulate_counts(series => 2, weeks => 26, rate => {rate}, events_per_day => 0, {noise}, seed => {seed})"
        for seed, rate in enumerate([0.1, 3, 100, 1_000_000])
    )
    rows(f"CREATE TABLE counts AS {' UNION ALL '.join(simulated)}")
    assert value("SELECT count(*) FROM mmpp_detect(counts)") <= 4
    inside = "avg((observed BETWEEN expected_low AND expected_high)::INT)"
    for series, share in rows(f"SELECT series, {inside} FROM mmpp_score(counts) GROUP BY series"):
        # Whole-number bounds must cover more than is asked when counts are small.
        assert 0.935 < share < (0.965 if series >= 100 else 1)


@pytest.mark.parametrize(
    ("simulated", "chosen"),
    [("growth => 0", ("poisson", "none")), ("dispersion => 0.1, growth => 0.03", ("negbin", "linear"))],
)
def test_auto_keeps_the_plain_model_where_it_fits(simulated, chosen, rows):
    rows(f"CREATE TABLE counts AS FROM simulate_counts(weeks => 16, rate => 40, {simulated})")
    assert rows("SELECT noise, drift, profile, r_hat FROM mmpp_fit(counts)") == [(*chosen, "same", None)]


@MODELS
def test_event_on_half_of_all_wednesdays_stays_out_of_the_baseline(model, hourly, events, value):
    hours = np.arange(16 * 168)
    games = [336 * fortnight + 48 + 20 for fortnight in range(8)]
    hourly(poisson(rhythm(hours) + 60 * np.isin(hours // 2 * 2, games)))
    surges = {hour for way, start, end in events(f"counts, {model}") if way == "surge" for hour in range(start, end)}
    assert {start + hour for start in games for hour in (0, 1)} <= surges
    rate = value(f"SELECT rate FROM mmpp_profile(counts, {model}) WHERE slot = {games[0]}")
    assert rate == pytest.approx(rhythm(np.array(games[0])), abs=10)


def test_rush_on_every_friday_is_baseline(hourly, events):
    hourly(poisson(rhythm(WEEKS) * np.where(WEEKS % 168 == 4 * 24 + 22, 5, 1)))
    assert events() == []


@pytest.mark.parametrize("rate", [20, 20_000])
def test_holiday_is_one_event(rate, hourly, events):
    rng = np.random.default_rng(1)
    everyday = np.exp(np.convolve(rng.normal(0, 0.02, len(WEEKS)), np.ones(9), "same"))
    daytime = (WEEKS // 24 >= 23) & (WEEKS // 24 <= 24) & (WEEKS % 24 >= 6)
    hourly(poisson(rhythm(WEEKS, rate) * everyday * np.where(daytime, 0.3, 1)))
    [(direction, start, end)] = [event for event in events() if 22 * 24 < event[1] < 26 * 24]
    assert direction == "drop"
    assert (start, end) == pytest.approx((23 * 24 + 6, 25 * 24), abs=5)


def test_seasons_are_followed_and_not_flagged(hourly, events, value):
    hours = np.arange(104 * 168)
    hourly(poisson(rhythm(hours, 2000) * np.exp(0.6 * np.sin(2 * np.pi * hours / 8766))))
    assert len(events()) <= 2
    assert value("SELECT drift FROM mmpp_fit(counts, period => 'week')").endswith("weeks")
    assert value("SELECT drift FROM mmpp_fit(counts, drift => '12 weeks')") == "12 weeks"


def test_score_is_comparable_across_scales(hourly, value):
    scores = []
    for rate in (100, 1e4, 1e8):
        mean = np.full(len(WEEKS), float(rate))
        mean[500:504] += 8 * rate**0.5
        hourly(poisson(mean))
        scores.append(value("SELECT max(score) FROM mmpp_detect(counts)"))
    assert scores == pytest.approx([16] * 3, abs=3)


def test_direction_threshold_and_priors_move_the_result(rows, value):
    rows("CREATE TABLE counts AS FROM simulate_counts(effect => 0.8, events_per_day => 0.5)")

    def found(arguments):
        return value(f"SELECT count(*) FROM mmpp_detect(counts, {arguments})")

    assert rows("SELECT DISTINCT direction FROM mmpp_detect(counts, direction => 'drop')") == [("drop",)]
    assert found("threshold => 0.99") < found("threshold => 0.5") < found("threshold => 0.05")
    assert found("events_per_day => 0.0001") < found("events_per_day => 2")
    assert found("event_size => 500") < found("event_size => 15")
    hours = "SELECT sum(p_event) FROM mmpp_score(counts, events_per_day => 0.5, duration => '{}')"
    assert value(hours.format("1 hour")) < value(hours.format("6 hours"))


@MODELS
def test_profile_recovers_and_factors_the_rate(model, hourly, rows):
    hourly(poisson(rhythm(np.arange(30, 20 * 168) - 30)))
    columns = "rate, rate_low, rate_high, base_rate * day_effect * time_effect, observed_variance / observed_mean"
    rate, low, high, product, spread = np.array(rows(f"SELECT {columns} FROM mmpp_profile(counts, {model})")).T
    truth = rhythm(np.arange(168))
    assert rate == pytest.approx(product)
    assert np.mean((low < truth) & (truth < high)) > 0.8
    assert spread.mean() == pytest.approx(1, abs=0.1)
    labels = rows("SELECT day, day_name, slot_time::VARCHAR FROM mmpp_profile(counts) WHERE slot = 5 * 24 + 13")
    assert labels == [(6, "Saturday", "13:00:00")]


def test_compare_picks_the_true_sharing(hourly, rows):
    hourly(poisson(rhythm(WEEKS)))
    assert rows("SELECT day_effect, profile FROM mmpp_compare(counts) WHERE best") == [("weekend", "same")]


def test_chib_estimate_matches_the_closed_form_when_events_are_ruled_out(hourly, value):
    counts = poisson(np.full(200, 7.0))
    hourly(counts)
    total, rate = counts.sum(), 1 / (counts.mean() + 1 / 200)
    exact = log(rate) + lgamma(total + 1) - (total + 1) * log(rate + 200) - sum(lgamma(n + 1) for n in counts)
    found = value("SELECT log2_likelihood FROM mmpp_compare(counts, period => 'none', events_per_day => 0.001)")
    assert found == pytest.approx(exact / log(2) / 200, abs=1e-3)


def test_threshold_baseline_flags_improbable_counts(hourly, rows):
    counts = np.full(4 * 168, 20.0)
    counts[[200, 201, 300]] = 60, 60, 0
    hourly(counts)
    found = rows("SELECT direction, observed, expected, excess FROM threshold_detect(counts, epsilon => 1e-5)")
    assert found == [("surge", 120, 60, 60), ("drop", 0, 15, -15)]


def test_poisson_log10p(rows):
    [row] = rows(
        "SELECT poisson_log10p(0, 3), poisson_log10p(1, ln(2)), poisson_log10p(5000, 1), poisson_log10p(NULL, 1)"
    )
    assert row == pytest.approx((0, np.log10(0.5), -16326.0603, None))
    with pytest.raises(duckdb.Error, match="poisson_log10p: rate is -1"):
        rows("SELECT poisson_log10p(1, -1)")


def test_lone_spikes_and_dips_are_events_and_not_heavy_tails(daily, rows):
    days = np.arange(728)
    factor = np.select([days % 90 == 20, days % 90 == 65], [1.5, 0.65], 1)
    daily(noisy(1000 * weekdays(days) * factor, 0.04))
    found = rows("SELECT start_time, probability > 0.9 FROM mmpp_detect(counts)")
    assert found == [(day(number), True) for number in np.flatnonzero(factor != 1)]


def test_a_shift_owes_none_of_its_score_to_an_event_in_its_first_week(daily, rows):
    days = np.arange(364)
    scores = []
    for holiday in (1, 0.2):
        daily(noisy(1000 * weekdays(days) * np.where(days < 182, 1, 0.8) * np.where(days == 186, holiday, 1)))
        scores += rows("SELECT score FROM mmpp_detect(counts) WHERE kind = 'shift'")
    (alone,), (with_event,) = scores
    assert with_event == pytest.approx(alone, rel=0.2)


def test_plain_events_do_not_make_noise_look_like_faint_ones(rows, value):
    rows("""
        CREATE TABLE counts AS FROM simulate_counts(series => 8, weeks => 12, rate => 80, effect => 1.5);
        CREATE TABLE truth AS SELECT series, min(ts) AS start_time, max(ts) + INTERVAL 1 HOUR AS end_time
            FROM counts WHERE true_event > 0 GROUP BY series, true_event;
        CREATE TABLE found AS FROM mmpp_detect(counts);
    """)
    assert value("SELECT count(*) FROM unmatched_events(found, truth, by => series)") < 0.15 * value(
        "SELECT count(*) FROM truth"
    )


@pytest.mark.parametrize("freedom", [3, 5])
def test_the_largest_departures_are_events_however_heavy_the_tails(freedom, hourly, events):
    hours = np.arange(6 * 8736)
    factor = np.exp(0.1 * np.random.default_rng(freedom).standard_t(freedom, len(hours)).clip(-50, 50))
    hourly(poisson(rhythm(hours, 500) * factor))
    starts = [start for _, start, _ in events()]
    assert all(np.abs(np.subtract(starts, hour)).min() <= 2 for hour in np.argsort(factor)[-3:])
    assert len(starts) < len(hours) / 400


def test_doubtful_events_are_true_about_as_often_as_they_say(rows, value):
    kinds = ["rate => 20", "effect => 0.6, events_per_day => 0.3", "rate => 200, effect => 0.5, variation => 0.1"]
    parts = (
        f"SELECT * REPLACE (100 * {seed} + series AS series) "
        f"FROM simulate_counts(series => 15, weeks => 12, seed => {seed}, {kind})"
        for seed, kind in enumerate(kinds)
    )
    rows(f"CREATE TABLE counts AS {' UNION ALL '.join(parts)}")
    true = "FROM counts WHERE series = e.series AND ts >= start_time AND ts < end_time AND true_direction = direction"
    assert 0.6 < value(f"SELECT avg(EXISTS ({true})::INT) FROM mmpp_detect(counts) AS e WHERE probability < 0.9") < 0.9


def test_bursts_within_a_busy_stretch_are_one_event(hourly, events):
    busy = (WEEKS >= 700) & (WEEKS < 730)
    hourly(poisson(np.full(len(WEEKS), 50) * np.where(busy, np.where(WEEKS % 5 == 0, 20, 1.5), 1)))
    [(direction, *span)] = events()
    assert (direction, span) == ("surge", pytest.approx([700, 726], abs=4))


def test_events_on_a_fifth_of_the_days_are_not_taken_for_noise(rows, value):
    rows("CREATE TABLE counts AS FROM simulate_counts(series => 4, weeks => 30, every => '1 day', rate => 1000)")
    scored = "mmpp_score(counts) JOIN counts USING (series, ts)"
    assert value(f"SELECT avg((p_event > 0.5)::INT) FROM {scored} WHERE true_event > 0") > 0.9
