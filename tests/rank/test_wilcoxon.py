"""The rank sum's distribution, against exact integers."""

import math

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from tests.rank import naive


@pytest.mark.parametrize(("n", "max_width"), [(2, 1), (9, 8), (50, 49), (240, 120), (1000, 120)])
def test_both_tails_match_integer_arithmetic_from_centre_to_extreme(con, n, max_width):
    cases = []
    for width, counts in naive.tail_counts(n, max_width):
        last, least = len(counts) - 1, width * (width + 1) // 2
        for u in {0, *np.geomspace(1, max(last // 2, 1), 40).astype(int), *np.linspace(0, last // 2, 20).astype(int)}:
            if 2 * u <= last:
                exact = math.log10(counts[u]) - math.log10(counts[-1])
                cases += [{"total": least + int(at), "width": width, "exact": exact} for at in (u, last - u)]
    con.register("cases", pa.Table.from_pylist(cases))
    [(error,)] = con.sql(f"SELECT max(abs(rank_sum_log10p(total, width, {n}) - exact)) FROM cases").fetchall()
    assert error < (1e-9 if n < 20 else 0.015)


def test_a_tail_below_the_smallest_double_has_a_finite_logarithm(value):
    exact = -math.log10(math.comb(5000, 2000))
    assert value("SELECT rank_sum_log10p(2000 * 2001 / 2, 2000, 5000)") == pytest.approx(exact)


def test_huge_series_reach_the_normal_limit(value):
    n, width = 10**9, 10**6
    total = round(width * (n + 1) / 2 + 3 * math.sqrt(width * (n - width) * (n + 1) / 12))
    assert value(f"SELECT rank_sum_log10p({total}, {width}, {n})") == pytest.approx(math.log10(0.0013499), abs=1e-3)


def test_null_gives_null_a_whole_series_gives_zero_and_mid_ranks_round_inwards(rows):
    query = "SELECT rank_sum_log10p(s, w, 10) FROM (VALUES (NULL, 2), (3, NULL), (55, 10), (3.5, 2)) AS v(s, w)"
    assert rows(query) == [(None,), (None,), (0.0,), (pytest.approx(math.log10(2 / 45)),)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("2, 2, 10", "from 3 to 19"),
        ("5, 11, 10", "width is 11"),
        ("5, 1.5, 10", "width is 1.5"),
        ("5, 2, 1e12", "n is"),
    ],
)
def test_impossible_arguments_are_named(rows, arguments, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"SELECT rank_sum_log10p({arguments})")


@pytest.mark.parametrize("width", [3, 10, 20])
def test_monte_carlo_agrees_with_the_analytic_distribution_as_in_figure_2(con, width):
    found = con.sql(f"FROM rank_sum_distribution({width}, 50, samples => 200000) ORDER BY rank_sum").fetchnumpy()
    exact = np.diff(10 ** np.array(naive.log10_tails(50)[width]), prepend=0)
    np.testing.assert_allclose(found["probability"], exact, rtol=0.01, atol=1e-12)
    assert (np.abs(found["sampled"] - exact) < 5 * np.sqrt(exact / 200_000) + 2e-5).all()
