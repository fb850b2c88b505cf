import pyarrow as pa
import pytest


@pytest.fixture
def load(con):
    """Makes columns of numbers the table `e`."""
    return lambda **columns: con.register("e", pa.table(columns))
