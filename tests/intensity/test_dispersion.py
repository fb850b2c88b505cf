import math

import duckdb
import numpy as np
import pytest
from scipy import stats

from benchmarks import intensity_accuracy as protocol
from duckevents_udfs.intensity import dispersion
from duckevents_udfs.intensity.timeline import Cells
from tests.intensity.streams import days, negative_binomial, stacked


def running(values):
    return np.append(0.0, np.cumsum(values))


def test_negative_binomial_gain_is_the_ratio_of_the_two_densities():
    rng = np.random.default_rng(0)
    counts, means = rng.poisson(6, 30), rng.uniform(3, 9, 30)
    sums, expected = counts.reshape(10, 3).sum(axis=1), means.reshape(10, 3).sum(axis=1)
    ratio = stats.nbinom.logpmf(sums, 2.5, 2.5 / (2.5 + expected)) - stats.poisson.logpmf(sums, expected)
    assert dispersion.negative_binomial_gain(running(counts), running(means), 3, 2.5) == pytest.approx(ratio.sum())


def test_residual_dispersion_of_a_short_series_is_pearsons():
    counts = np.random.default_rng(0).integers(0, 40, 20)
    means = np.full(20, counts.mean())
    pearson = stats.chisquare(counts).statistic / 19
    cells = Cells(running(counts), running(means), running(means))
    assert dispersion.residual_dispersion(cells, running(means), 1) == pytest.approx(pearson)


@pytest.mark.parametrize("name", [name for name in protocol.STREAMS if "0.8" not in name])
def test_noise_is_one_piece_and_a_doubling_is_two(name, con):
    protocol.load(con, protocol.STREAMS[name], 1, 60)
    assert np.mean(protocol.piece_counts(con) > 1) <= 0.1
    protocol.load(con, protocol.STREAMS[name], 2, 60)
    assert np.mean(protocol.piece_counts(con) == 2) >= 0.85


def test_poisson_steps_get_the_poisson_models_pieces(rows):
    rows("CREATE TABLE e AS FROM simulate_events(events => 1500, pieces => 5, series => 30)")
    query = "FROM intensity_segment(e, by => series{}) ORDER BY ALL"
    assert rows(query.format("")) == rows(query.format(", dispersion => 1"))


def test_noisy_daily_counts_that_double(load, rows):
    load(ts=days(300), count=negative_binomial(np.random.default_rng(3), [400] * 170 + [800] * 130, 40))
    [_, (start, ratio, score, found)] = rows("SELECT start_time, ratio, score, dispersion FROM intensity_segment(e)")
    assert start == days(300)[170].item()
    assert ratio == pytest.approx(2, rel=0.06)

    [(one,), (two,), *_] = rows("SELECT log_likelihood FROM intensity_path(e) ORDER BY pieces")
    assert score == pytest.approx((two - one) / found)
    assert rows("SELECT pieces FROM intensity_path(e) WHERE best") == [(2,)]
    assert rows("SELECT arg_max(pieces, probability) FROM intensity_pieces(e)") == [(2,)]


def test_the_estimate_is_near_the_true_dispersion_and_errs_high(load, value):
    load(**stacked(days(300), negative_binomial(np.random.default_rng(0), np.full((100, 300), 400), 40)))
    assert 11 <= value("SELECT median(dispersion) FROM intensity_segment(e, by => series)") <= 11 * 1.25


def test_a_penalty_alone_selects_the_poisson_model(load, rows):
    load(ts=days(200), count=negative_binomial(np.random.default_rng(0), [100] * 200, 5))
    query = "SELECT start_time, events FROM intensity_segment(e, {}, end_time => '2024-07-19')"
    plain = rows(query.format("penalty => 6"))
    assert len(plain) > 20
    assert plain == rows(query.format("penalty => 6, dispersion => 1, period => 'none'"))
    assert plain == rows(query.format("penalty => 12, dispersion => 0.5"))
    assert len(rows(query.format("penalty => 6, dispersion => 'auto'"))) == 1


@pytest.mark.filterwarnings("ignore:.*chains disagree")
def test_the_band_covers_an_overdispersed_rate(load, value):
    load(**stacked(days(150), negative_binomial(np.random.default_rng(0), np.full((30, 150), 80), 8)))
    query = "SELECT avg((80 BETWEEN rate_low AND rate_high)::INTEGER) FROM intensity_posterior(e, by => series{})"
    assert value(query.format("")) >= 0.95
    poisson = query.format(", dispersion => 1, iterations => 20000")
    assert value(poisson) < 0.8


@pytest.mark.parametrize("given", ["0", "-1", "'high'", f"'{math.nan}'::DOUBLE"])
def test_a_bad_dispersion_is_refused(given, load, rows):
    load(t=range(10))
    with pytest.raises(duckdb.Error, match=r"dispersion.*'auto'"):
        rows(f"FROM intensity_segment(e, dispersion => {given})")


def test_real_logs_have_few_pieces(data, rows):
    query = "SELECT count(*) FROM intensity_segment(?, by => stream) GROUP BY stream"
    found = rows(query, str(data / "events/logs_and_commits.csv.gz"))
    assert len(found) == 4
    assert max(found) <= (4,)


def test_changes_that_people_marked_are_found(data, con):
    for table, file in (("tcpd", "tcpd_counts"), ("marked", "tcpd_changes")):
        con.read_csv(str(data / f"events/{file}.csv")).create(table)
    assert protocol.mean_f1(con) >= 0.73


def test_a_great_burst_does_not_hide_itself_among_small_clusters(load, rows):
    rng = np.random.default_rng(0)
    series = []
    for _ in range(30):
        parents = rng.uniform(0, 10_000, 300)
        clusters = np.repeat(parents, rng.geometric(0.5, 300))
        aftershocks = 6000 + 0.01 * 30_000 ** rng.random(400)  # Omori's law
        series.append(np.concatenate([clusters + rng.exponential(0.2, len(clusters)), aftershocks]))
    load(series=np.repeat(np.arange(30), [len(times) for times in series]), t=np.concatenate(series))
    found = rows(
        "SELECT count(*), min(abs(start_time - 6000)) FROM intensity_segment('e', by => series) GROUP BY series"
    )
    assert all(3 <= pieces <= 10 and distance < 30 for pieces, distance in found)


def test_bursts_in_poisson_events_keep_their_exact_edges(load, rows):
    rng = np.random.default_rng(0)
    load(t=np.concatenate([rng.uniform(0, 2000, 2000), *(rng.uniform(at, at + 0.5, 40) for at in (300, 900, 1500))]))
    assert rows("FROM intensity_segment('e')") == rows("FROM intensity_segment('e', dispersion => 1)")


def test_every_cut_of_parkfield_has_its_main_shock_in_a_few_pieces(data, con):
    found = protocol.aftershocks(con, data / "events/parkfield_earthquakes.parquet")
    assert len(found) == 9
    assert all(pieces <= 5 and has_main_shock for _, pieces, has_main_shock, _ in found)
