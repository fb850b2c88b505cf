"""DuckDB is ending bare names as the arguments of table functions."""

import duckdb
import pytest

import duckevents
from duckevents import catalogue, connection

pytestmark = pytest.mark.sql
has_the_setting = pytest.mark.skipif(not connection._bare_names_by_default(), reason="this DuckDB has no such setting")

BARE = "DESCRIBE WITH counts AS (FROM simulate_counts()) FROM threshold_detect(counts)"


def refusing():
    return duckdb.connect().execute(f"SET {connection._BARE_NAMES} = 'DISABLE_IMPLICIT_STRING'")


def test_connecting_needs_no_such_setting(monkeypatch):
    monkeypatch.setattr(connection, "_BARE_NAMES", "a_setting_that_is_gone")
    assert duckevents.connect().execute("SELECT poisson_log10p(0, 1)").fetchall() == [(0,)]


@has_the_setting
def test_they_are_allowed_again_where_duckdb_refuses_them_by_default(monkeypatch):
    monkeypatch.setattr(connection, "_bare_names_by_default", lambda: "DISABLE_IMPLICIT_STRING")
    assert duckevents.register(refusing()).execute(BARE).fetchall()


@has_the_setting
def test_a_user_s_refusal_stands_and_no_example_needs_them():
    con = duckevents.register(refusing())
    with pytest.raises(duckdb.BinderException):
        con.execute(BARE)
    for function in catalogue.functions().values():
        assert con.execute(f"DESCRIBE {function.example}").fetchall()
