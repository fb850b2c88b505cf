"""What every function that reads a table owes its input. A new catalogue entry joins by itself."""

import itertools
from dataclasses import replace

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from duckevents.catalogue.spec import TIME, Like, OwnColumns
from tests.contract.harness import NUMBERS, READERS, SPARING, STAMPS, STEPS, Case, outcome, result, values

pytestmark = pytest.mark.parametrize("function", READERS, ids=lambda function: function.name)

AWKWARD_NAMES = ['a "b"', "it's", "two words", "größe é", "x); DROP TABLE t; --", "a.b", "{0} %s \\1", "日付", "select"]
AWKWARD_NAMES += ["key", "rows", "r", "samples", "result", "c", "*"]
KEYS = [
    "nullif(copy, 0)",
    "CASE copy WHEN 0 THEN '' ELSE 'o''clock' END",
    "copy = 0",
    "DATE '2020-01-01' + copy::INT",
    "(copy / 4)::DECIMAL(5, 2)",
    "CASE copy WHEN 0 THEN 'nan'::DOUBLE ELSE 1 END",
    "(['a', 'b'][copy + 1])::ENUM('b', 'a')",
    "('00000000-0000-0000-0000-00000000000' || copy)::UUID",
    "copy::HUGEINT",
    "[copy, 1]",
]
ODD_VALUES = [
    "NULL",
    "0",
    "7",
    "'nan'",
    "CASE WHEN step % 3 = 0 THEN NULL ELSE step END",
    "CASE WHEN step = 20 THEN 1 END",
    "CASE WHEN place = 0 THEN step END",
    "999 * (step = 20)::INT",
    "step % 2",
    "1e9 + hash(step, place) % 99999",
    "9e15 * (step % 2)",
    "9e15",
    "1e308 * (1 - 2 * (step % 2))",
    "1e-320 * step",
    "CASE WHEN step = 9 THEN 'inf'::DOUBLE ELSE 3 END",
    "step - 1",
    "step / 3",
    "pow(2, step)",
]
ODD_TIMES = [
    "step",
    "NULL",
    "nullif(step, 5)",
    "0",
    "step // 2",
    "(step > 0)::INT",
    "step * step",
    "-step",
    "step / 86400e6",
    "step + hash(step) % 100 / 1e5",
    "CASE step WHEN 0 THEN -45000 ELSE step END",
    "step * 2000",
]
# Any function must take these.
HARMLESS_VALUES = ["7", "1 + step % 2", "1 + 999 * (step = 32)::INT", "1e6 + hash(step, place) % 9999", "step + 1"]
ODD_NUMERIC_TIMES = ["step * 1e300", "step * 1e-300", "1e15 + step", "1e308 * (step % 3 - 1)", "pow(2, step)", "'inf'"]


def is_joint(function):
    return not function.keyed or any(argument.name == "hierarchical" for argument in function.arguments)


def test_plain_input_gives_the_declared_columns(function, con):
    table = result(con, function, Case(keys={"k": "copy"}))
    declared = [column.name for column in function.columns if not isinstance(column.type, Like | OwnColumns)]
    assert [name for name in table.column_names if name in declared] == declared
    assert (table.column_names[0] == "k") == function.keyed


def test_empty_source_gives_no_rows(function, con):
    assert result(con, function, Case(steps=0)).schema == result(con, function, Case()).schema
    assert not result(con, function, Case(steps=0, keys={"k": "copy"}))


def test_constant_series_has_no_events(function, con):
    found = outcome(con, function, Case(value="7"))
    assert not isinstance(found, str)
    if "event_id" in found.column_names:
        assert not found


def test_column_types_do_not_change_the_answer(function, con):
    expected = {
        "DOUBLE": pa.float64(),
        "DATE": pa.date32(),
        "TIMESTAMP": pa.timestamp("us"),
        "TIMESTAMPTZ": pa.timestamp("us", "UTC"),
    }
    plain = {kind: values(result(con, function, Case(kind))) for kind in expected}
    for time_type, value_type in zip(STAMPS + NUMBERS, itertools.cycle(NUMBERS)):
        table = result(con, function, Case(time_type, value_type))
        kind = "DOUBLE" if time_type in NUMBERS else "TIMESTAMP" if "_" in time_type else time_type
        assert values(table) == plain[kind], (time_type, value_type)
        assert all(table[column.name].type == expected[kind] for column in function.columns if column.type == TIME)


@SPARING
@given(names=st.permutations(AWKWARD_NAMES), key=st.sampled_from(KEYS), shuffle=st.integers(0, 9))
def test_names_keys_and_row_order_do_not_change_the_answer(function, con, names, key, shuffle):
    plain = Case(copies=2, keys={"k": key, "l": "NULL::INT"})
    awkward = replace(
        plain,
        keys={names[0]: key, names[1]: "NULL::INT"},
        names=dict(zip(("time", "value", "weight", "location", "x", "y"), names[2:], strict=False)),
        order=f"hash(copy, step, place, {shuffle})",
    )
    table = result(con, function, awkward)
    assert values(table) == values(result(con, function, plain))
    if function.keyed:
        assert table.column_names[:2] == names[:2]
    if not is_joint(function):
        alone = values(result(con, function, Case()))
        assert values(table.select(range(2, table.num_columns))) == sorted(alone * 2)


def test_name_of_a_result_column_is_fine_as_input_and_refused_as_a_key(function, con):
    name = next(column.name for column in reversed(function.columns) if not isinstance(column.type, Like | OwnColumns))
    assert values(result(con, function, Case(names={"time": name}))) == values(result(con, function, Case()))
    if function.keyed:
        assert "Rename it" in outcome(con, function, Case(keys={name.upper(): "copy"}))


@pytest.mark.parametrize("kind", ["VARCHAR", "INTERVAL", "BLOB"])
def test_column_of_another_type_is_refused(function, con, kind):
    case = Case()
    case.stamp = lambda step: f"(({step}) || ' days')::{kind}"
    assert "Convert it" in outcome(con, function, case)


@st.composite
def odd_cases(draw):
    time_type = draw(st.sampled_from(["TIMESTAMP", "TIMESTAMPTZ", "DATE", "DOUBLE"]))
    times = ODD_TIMES + ODD_NUMERIC_TIMES * (time_type == "DOUBLE")
    return Case(
        time_type,
        time=draw(st.just("step") | st.sampled_from(times)),
        value=draw(st.just(Case.value) | st.sampled_from(ODD_VALUES)),
        steps=draw(st.sampled_from([42, 42, 42, 1, 2, 3, 15])),
        arguments=draw(st.sampled_from([{}, {"on_error": "'skip'"}])),
    )


@given(odd_cases())
def test_odd_data_gives_finite_rows_or_a_refusal(function, con, case):
    found = outcome(con, function, case)
    if case.steps == STEPS and case.time == "step" and case.value in (Case.value, *HARMLESS_VALUES):
        assert not isinstance(found, str), found


def test_odd_but_valid_data_is_never_refused(function, con):
    for time_type, value in zip(itertools.cycle(["DATE", "TIMESTAMPTZ", "DOUBLE"]), HARMLESS_VALUES):
        found = outcome(con, function, Case(time_type, value=value))
        assert not isinstance(found, str), found


@pytest.mark.parametrize("case", [Case(steps=1), Case(value="NULL"), Case(time="NULL"), Case(value="9e15")])
def test_one_row_nulls_and_huge_counts(function, con, case):
    found = outcome(con, function, case)
    if case.time == "NULL":
        assert "NULL" in found
    elif not isinstance(found, str) and "event_id" in found.column_names:
        assert not found
