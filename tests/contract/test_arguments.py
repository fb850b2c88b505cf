"""Absurd arguments, for every function and every argument of the catalogue."""

import itertools
import math

import duckdb
import pytest
from hypothesis import given
from hypothesis import strategies as st

from duckevents import catalogue
from duckevents.catalogue.kinds import Choice, Flag, Instant, Integer, ListOf, Number, Span, Zone
from duckevents.catalogue.spec import ScalarFunction, TableName
from tests.contract.harness import FUNCTIONS, Case, outcome

SCALARS = [function for function in catalogue.functions().values() if isinstance(function, ScalarFunction)]
# At their upper limits these ask for minutes of honest work.
EFFORT = {"samples", "burn_in", "iterations", "replications"}
NONSENSE = ["-1", "'nan'::DOUBLE", "'inf'::DOUBLE", "''", "'x''; --'", "[[1]]", "{'a': 1}"]


def extremes(function, name, kind):
    """Values that the argument's kind lets through, at its edges."""
    if isinstance(kind, Integer):
        return [kind.low, kind.low + 1, *([kind.high] if function.source and name not in EFFORT else [])]
    if isinstance(kind, Number):
        edges = [bound for bound in vars(kind).values() if bound is not None]
        near = [math.nextafter(bound, side) for bound in edges for side in (-math.inf, math.inf)]
        numbers = [*edges, *near, 1e-300, 0.5, 1e300]
        return [f"'{number!r}'::DOUBLE" for number in numbers if function.source or not 100 < number < 1e9]
    if isinstance(kind, Span):
        spans = ["1 microsecond", "1 day", "3 days", "1 month", "100000 years", "1e-300", "1", "3", "1e300", "0"]
        return [f"'{span}'" for span in (*kind.words, *spans)]
    if isinstance(kind, Instant):
        return ["'0001-01-01'", "'2024-01-01'", "'2024-01-20'", "'9999-12-31'", "-1e300", "0", "20", "1e300"]
    if isinstance(kind, Choice):
        return [f"'{word}'" for word in kind.words]
    if isinstance(kind, Flag):
        return ["true", "false"]
    if isinstance(kind, Zone):
        return ["'Pacific/Apia'", "'Australia/Lord_Howe'"]
    if isinstance(kind, ListOf) and name != "by":
        return ["[]", *(f"[{item}, 1]" for item in extremes(function, name, kind.item))]
    return []


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.name)
def test_extreme_arguments_give_finite_rows_or_a_refusal_and_some_give_rows(function, con):
    choices = [(a.name, str(value)) for a in function.options for value in extremes(function, a.name, a.kind)]
    accepted = []

    @given(
        arguments=st.lists(st.sampled_from(choices), min_size=1, max_size=3),
        time_type=st.sampled_from(["TIMESTAMP", "TIMESTAMPTZ", "DATE", "DOUBLE"]),
    )
    def attempt(arguments, time_type):
        accepted.append(not isinstance(outcome(con, function, Case(time_type, arguments=dict(arguments))), str))

    attempt()
    assert any(accepted)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.name)
def test_nonsense_is_refused_by_the_argument_s_name(function, con):
    nonsense = itertools.cycle(NONSENSE)
    for argument in function.arguments:
        value = next(nonsense)
        if (value == "-1" and isinstance(argument.kind, Instant)) or isinstance(argument.kind, TableName):
            value = "[[1]]"
        refusal = outcome(con, function, Case(arguments={argument.name: value}))
        assert argument.name in refusal


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.name)
def test_side_table_with_other_columns_is_refused(function, con):
    for argument in function.options:
        # mbss_baselines takes the scan's arguments, so that a call can be copied, but has no use for event types.
        if isinstance(argument.kind, TableName) and (function.name, argument.name) != ("mbss_baselines", "event_types"):
            assert isinstance(outcome(con, function, Case(arguments={argument.name: "'duckdb_schemas'"})), str)


@pytest.mark.parametrize("function", SCALARS, ids=lambda function: function.name)
@given(data=st.data())
def test_scalar_gives_a_number_null_or_a_refusal(function, con, data):
    numbers = st.sampled_from([1, 3, 20, 1000, None, 0, -1, 0.5, 1e-300, 1e9, 1e15, 1e300, math.inf, math.nan])
    arguments = [data.draw(numbers) for _ in function.arguments]
    try:
        [(value,)] = con.execute(f"SELECT {function.name}({', '.join('?' * len(arguments))})", arguments).fetchall()
    except duckdb.Error as error:
        assert f"Error: {function.name}: " in str(error)
    else:
        unknown = any(number is None or math.isnan(number) for number in arguments)
        assert value is None if unknown else not math.isnan(value)
