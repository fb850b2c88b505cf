"""Which windows become events, and how they are scored."""

import numpy as np
import pytest

from benchmarks import rank_protocols as protocols
from duckevents import DuckEventsWarning
from tests.rank import naive
from tests.rank.curves import bump, holds

SEASONS = np.arange(600) + 200 * (np.arange(600) // 150)


def best_score(events):
    return max((event["score"] for event in events), default=0)


def test_several_events_come_in_order_of_significance_with_whole_series_ranks(scan, rng):
    values = rng.standard_normal(600) + bump(600, 100, 4, 8) - bump(600, 300, 8, 8) + bump(600, 500, 15, 8)
    events = scan(values, "alpha => 0.001")
    assert [event["direction"] for event in events] == ["high", "low", "high"]
    ranks = naive.mid_ranks(values)
    for event, peak in zip(events, (500, 300, 100), strict=True):
        assert abs(event["peak_time"] - peak) <= 5 and event["amplitude"] == pytest.approx(8, abs=1.5)
        assert event["rank_sum"] == sum(ranks[int(event["start_time"]) : int(event["end_time"]) + 1])
        assert event["score"] > 2
    assert len(scan(values, "max_events => 2")) == 2
    assert [event["peak_time"] for event in scan(values, "alpha => 0.001, direction => 'low'")] == [
        events[1]["peak_time"]
    ]


@pytest.mark.parametrize(("peak", "width"), [(250, 10), (250, 35), (20, 50), (480, 60)])
def test_a_strong_event_has_no_shadow_and_no_wings(scan, rng, peak, width):
    series = list(rng.standard_normal((40, 500)) + bump(500, peak, width, 30))
    events = scan(series)
    assert all(holds(event, peak) for event in events if event["event_id"] == 1)
    assert 40 <= len(events) <= 46
    assert len(scan(series, "direction => 'low'")) <= 3


def test_the_long_wings_of_a_lens_cast_no_shadow(scan, rng):
    series = list(rng.standard_normal((40, 400)) + 100 / (1 + ((np.arange(400) - 330) / 12) ** 2) ** 2)
    assert sum(event["direction"] == "low" for event in scan(series)) <= 3


def test_a_flare_inside_a_long_dip_is_its_own_event(scan, rng):
    values = rng.standard_normal(800) - 3 * (np.abs(np.arange(800) - 400) < 150) + bump(800, 420, 4, 20)
    dip, flare = scan(values, "alpha => 0.001")
    assert (dip["direction"], flare["direction"]) == ("low", "high") and holds(dip, 420) and holds(flare, 420)
    assert flare["score"] > dip["score"]


def test_alpha_one_reports_windows_of_noise(scan, rng):
    events = scan(list(rng.standard_normal((20, 300))), "alpha => 1, max_events => 3")
    assert len({event["star"] for event in events}) == 20 and 40 < len(events) <= 60


@pytest.mark.parametrize("detrend", ["linear", "robust"])
def test_detrending_uses_time_and_uncovers_an_event(scan, rng, detrend):
    values = rng.standard_normal(600) + 0.05 * SEASONS + bump(600, 220, 5, 6)
    assert scan(values, times=SEASONS)[0]["points"] > 200
    event = scan(values, f"detrend => '{detrend}'", SEASONS)[0]
    assert holds(event, SEASONS[220]) and event["points"] < 40
    assert scan(0.1 * SEASONS + 7, f"detrend => '{detrend}'", SEASONS) == []


def test_an_event_does_not_tilt_the_robust_line(scan, rng):
    values = rng.standard_normal(500) + 0.02 * np.arange(500) + bump(500, 450, 15, 100)
    [event] = scan(values, "detrend => 'robust', alpha => 0.001")
    assert holds(event, 450) and event["amplitude"] == pytest.approx(100, abs=3)


@pytest.mark.parametrize("detrend", ["linear", "robust"])
def test_detrending_does_not_turn_ties_into_a_trend(scan, rng, detrend):
    assert len(scan(list(rng.poisson(0.5, (50, 300))), f"detrend => '{detrend}'")) <= 3


def test_chunks_report_each_event_once_wherever_it_falls(scan, rng):
    peaks = range(300, 6000, 431)
    values = rng.standard_normal(6000) + sum(bump(6000, peak, 10, 8) for peak in peaks)
    events = scan(values, "chunk => 500, max_width => 100, max_events => 50, alpha => 0.001")
    assert [sum(holds(event, peak) for event in events) for peak in peaks] == [1] * len(events)
    assert {event["ranked_points"] for event in events} == {500}


def test_a_very_long_series_is_chunked_without_being_asked(scan, rng):
    [event] = scan(rng.standard_normal(150_000) + bump(150_000, 123_456, 30, 3), "alpha => 0.001")
    assert holds(event, 123_456) and event["ranked_points"] == 20_000


@pytest.mark.parametrize("search", ["exhaustive", "powell"])
def test_no_window_crosses_a_gap_over_max_gap(scan, rng, search):
    values = rng.standard_normal(600) + bump(600, 150, 12, 8)
    first = scan(values, f"search => '{search}'", SEASONS)[0]
    assert first["start_time"] < 150 and first["end_time"] > 350
    events = scan(values, f"search => '{search}', max_gap => 50", SEASONS)
    assert events and all(event["end_time"] - event["start_time"] == event["points"] - 1 for event in events)


@pytest.mark.parametrize(
    "confuser",
    [
        pytest.param(lambda rng: 30.0 * (SEASONS > 900), id="a jump after a gap"),
        pytest.param(lambda rng: np.repeat(8 * rng.standard_normal(4), 150), id="seasonal offsets"),
        pytest.param(lambda rng: 10 * np.sin(SEASONS / rng.uniform(3, 80)), id="a period"),
        pytest.param(lambda rng: np.convolve(rng.standard_normal(629), np.ones(30), "valid"), id="red noise"),
    ],
)
def test_transients_outscore_other_variation(scan, rng, confuser):
    real = [rng.standard_normal(600) + bump(600, 220, 8, 6) for _ in range(50)]
    others = [rng.standard_normal(600) + confuser(rng) for _ in range(50)]
    events = scan(real + others, times=SEASONS)
    scores = np.array([best_score(event for event in events if event["star"] == star) for star in range(100)])
    assert np.mean(scores[:50, None] > scores[50:]) > 0.97


def test_an_offset_in_a_short_season_scores_below_a_brief_event_of_its_size(scan, rng):
    times = np.append(np.arange(250), 700 + np.arange(25))
    offsets = [rng.standard_normal(275) + 4 * (times > 500) for _ in range(30)]
    real = [rng.standard_normal(275) + bump(275, 120, 5, 4) for _ in range(30)]
    events = scan(offsets + real, times=times)
    scores = [best_score(event for event in events if event["star"] == star) for star in range(60)]
    assert max(scores[:30]) < min(scores[30:])


@pytest.mark.filterwarnings("ignore:.*isolated spikes")
def test_wild_outliers_barely_move_the_score_and_make_no_event(scan, rng):
    noise, wild = rng.standard_normal(300), np.zeros(300)
    wild[[20, 90, 141, 142, 160, 270]] = [1e6, -1e6, 1e6, 1e6, -1e6, 1e6]
    clean, dirty = (scan(noise + bump(300, 150, 10, 10) + extra)[0] for extra in (0, wild))
    assert dirty["score"] == pytest.approx(clean["score"], rel=0.2) and abs(dirty["peak_time"] - 150) < 5
    assert best_score(scan(noise + wild, "alpha => 1")) < 1


def test_the_score_has_no_units(scan, rng):
    values = rng.standard_normal(300) + bump(300, 150, 10, 10)
    first, second = scan(values)[0], scan(5 - 1e-17 * 2**30 * values, times=1e6 * np.arange(300))[0]
    assert second["score"] == pytest.approx(first["score"], rel=1e-4) and second["direction"] == "low"


def test_lenses_in_real_curves_are_found_and_ranked(con, data, rows):
    protocols.load_stars(con, data)
    protocols.inject(con, copies=4, seed=1)
    injected, quiet, real = (
        protocols.best_events(con, table, "score") for table in ("injected", "backgrounds", "ogle")
    )
    assert protocols.auc(con, f"FROM {injected}", f"FROM {quiet}") >= 0.97
    assert protocols.auc(con, f"FROM {real}", f"FROM {quiet}") >= 0.97
    assert protocols.peaks_held(con, f"FROM {injected} JOIN lenses USING (star)") >= 0.93
    assert protocols.peaks_held(con, f"FROM {real} JOIN ogle_peaks USING (star)") >= 0.93
    found = rows("SELECT direction, peak_time FROM rank_scan(macho) WHERE star LIKE '111.23746.772%' AND event_id = 1")
    assert found == [("low", pytest.approx(50_930, abs=15))] * 2


def test_a_lens_between_full_moons_scores_as_it_does_without_them(scan, rng):
    times = np.concatenate([365.0 * year + np.linspace(0, 220, 700) for year in range(7)])
    values = rng.standard_normal(len(times)) + 12 / (1 + ((times - 2300) / 30) ** 2)
    seen = (times - 2289) % 29.5 < 22
    whole = best_score(scan(values, times=times))
    assert whole > 4 and best_score(scan(values[seen], times=times[seen])) == pytest.approx(whole, rel=0.15)


@pytest.mark.parametrize("direction", ["high", "low"])
@pytest.mark.parametrize("slope", [1, -1])
def test_a_ramp_has_a_window_of_either_direction(scan, direction, slope):
    event = scan(slope * np.arange(40.0), f"direction => '{direction}'")[0]
    assert event["direction"] == direction and event["points"] == 20


def test_a_shadow_is_given_only_when_any_window_will_do(scan, rng):
    dips = list(rng.standard_normal((40, 100)) - bump(100, 70, 12, 30))
    assert len(scan(dips, "direction => 'high'")) <= 4
    events = scan(dips, "direction => 'high', alpha => 1, max_events => 1")
    assert [(event["star"], event["direction"]) for event in events] == [(star, "high") for star in range(40)]


def test_the_default_list_grows_to_hold_every_transit(scan, rng):
    values = rng.standard_normal(4200) - 10 * (np.arange(4200) % 300 >= 290)
    events = scan([rng.standard_normal(100) + bump(100, 50, 4, 9), values], "direction => 'low', alpha => 0.001")
    assert sorted(event["peak_time"] // 300 for event in events if event["star"] == 1) == list(range(14))
    assert len(scan(values, "max_events => 8")) == 8


def test_a_list_that_the_default_cuts_short_gets_a_warning(scan, rng):
    values = rng.standard_normal(2000) - 4 * (np.arange(2000) % 50 >= 35)
    with pytest.warns(DuckEventsWarning, match="stops at 5 events.*max_events"):
        assert len(scan(values, "direction => 'low', max_width => 20")) == 5
