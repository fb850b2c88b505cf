import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import Phase, settings

import duckevents
from duckevents.engine.quoting import identifier

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("DUCKEVENTS_DATA", ROOT.parent / "shared" / "data"))
# A file of the tests that have passed, and are left out. With it, .ci/run adds tools and runs only what needed them.
PASSED = os.environ.get("DUCKEVENTS_PASSED")

# No deadline: the first example of a test may compile a kernel.
_PHASES = (Phase.explicit, Phase.generate, Phase.shrink)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30, phases=_PHASES)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=500)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "con" in item.fixturenames:
            item.add_marker("sql")
    if PASSED and Path(PASSED).exists():
        passed = set(Path(PASSED).read_text("utf-8").splitlines())
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in passed])
        items[:] = [item for item in items if item.nodeid not in passed]


def pytest_terminal_summary(terminalreporter):
    if PASSED and not hasattr(terminalreporter.config, "workerinput"):
        with open(PASSED, "a", encoding="utf-8") as file:
            file.writelines(f"{report.nodeid}\n" for report in terminalreporter.stats.get("passed", ()))


STATE = """
    SELECT name, value FROM duckdb_settings()
    UNION ALL SELECT database_name, schema_name FROM duckdb_schemas() ORDER BY ALL
"""
LEFT_BEHIND = """
    SELECT 'TABLE', table_name FROM duckdb_tables()
    UNION ALL SELECT 'VIEW', view_name FROM duckdb_views() WHERE NOT internal
"""


@cache
def shared_database():
    """A database with the functions, which take far longer to add than most tests to run, and its first state."""
    database = duckevents.connect()
    return database, database.execute(STATE).fetchall()


@pytest.fixture
def con():
    """A connection of its own to an empty database. A test that makes or drops macros calls `duckevents.connect`."""
    database, state = shared_database()
    with database.cursor() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        yield connection
    if database.execute(STATE).fetchall() != state:
        shared_database.cache_clear()
        return
    for kind, name in database.execute(LEFT_BEHIND).fetchall():
        database.execute(f"DROP {kind} {identifier(name)}")


@pytest.fixture
def rows(con):
    """Runs a query and gives its rows as tuples."""
    return lambda query, *parameters: con.execute(query, parameters or None).fetchall()


@pytest.fixture
def value(rows):
    """Runs a query and gives its only value."""

    def only(query, *parameters):
        [(result,)] = rows(query, *parameters)
        return result

    return only


@pytest.fixture
def data():
    """The folder of public data sets, which the repository may not hold."""
    if not DATA.is_dir():
        pytest.skip("the public data sets are absent: set DUCKEVENTS_DATA to their folder")
    return DATA
