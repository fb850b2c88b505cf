import pytest

import duckevents


@pytest.fixture(scope="module")
def con():
    """One connection for a module's many examples."""
    with duckevents.connect() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        yield connection
