import re
import warnings
from typing import NamedTuple

import duckdb
import pyarrow as pa
import pytest

import duckevents


class Answer(NamedTuple):
    """A query's rows as dictionaries, or None if it was refused, and what it warned of or raised."""

    rows: list | None
    said: str

    @property
    def checks(self):
        """The names of the checks that fired."""
        return set(re.findall(r"skip_checks => '(\w+)'", self.said))

    def column(self, name):
        assert self.rows is not None, self.said
        return [row[name] for row in self.rows]

    def advice(self, pattern):
        """The part of a message that the pattern's group matches, so that a test can follow it."""
        found = re.search(pattern, self.said)
        assert found, self.said
        return found[1]


@pytest.fixture(scope="session")
def shared_connection():
    with duckevents.connect() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        yield connection


@pytest.fixture
def con(shared_connection):
    return shared_connection


@pytest.fixture
def ask(con):
    """Runs a query. Columns that are given first replace the table `t`."""

    def answer(query, columns=None):
        if columns is not None:
            con.register("given", pa.table(columns))
            con.execute("CREATE OR REPLACE TEMP TABLE t AS FROM given")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                rows = con.sql(query).to_arrow_table().to_pylist()
            except duckdb.Error as error:
                return Answer(None, str(error))
        assert all(warning.category is duckevents.DuckEventsWarning for warning in caught), caught[0]
        return Answer(rows, "\n".join(str(warning.message) for warning in caught))

    return answer
