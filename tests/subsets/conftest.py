import pytest

import duckevents

DIMENSIONS = "dimensions => ['region', 'product', 'channel']"


@pytest.fixture(scope="session")
def quiet():
    with duckevents.connect() as con:
        return con.sql("SELECT *, ts::DATE AS day FROM simulate_orders(incidents => 0, seed => 3)").to_arrow_table()


@pytest.fixture
def orders(con, quiet):
    """Makes the table `orders`: 16 quiet weeks, less the rows that meet `without`, and thrice those of `again`."""
    con.register("quiet", quiet)

    def make(without="false", again="false", select="*"):
        con.execute(f"""
            CREATE OR REPLACE TABLE orders AS
            SELECT {select}
            FROM (FROM quiet WHERE NOT ({without}) UNION ALL SELECT quiet.* FROM quiet, range(2) WHERE {again})
        """)

    return make


@pytest.fixture
def scan(rows):
    """The incidents of `orders`, each as its first day, its length in days, its segment and its direction."""

    def run(more="", dimensions=DIMENSIONS, columns=""):
        return rows(f"""
            SELECT strftime(start_time, '%m-%d'), date_diff('day', start_time, end_time), segment, direction {columns}
            FROM subset_scan('orders', {dimensions} {more})
        """)

    return run
