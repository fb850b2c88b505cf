import warnings

import duckdb
import pytest

import duckevents


@pytest.fixture
def con():
    """Reading needs none of the functions, and registering them would take most of these tests' time."""
    with duckdb.connect() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        yield connection


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes exactly as given, and gives the path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(con, save):
    """Reads a path, or the content of a file, as {column: values}. Any warning but the one named is a failure."""

    def table(source, warns=None, **options):
        path = save(source) if isinstance(source, str | bytes) else source
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            relation = duckevents.read_table(con, path, **options)
        said = [str(warning.message) for warning in caught]
        assert any(warns in message for message in said) if warns else not said, said
        rows = relation.fetchall()
        return {name: [row[place] for row in rows] for place, name in enumerate(relation.columns)}

    return table
