import numpy as np
import pyarrow as pa
import pytest


@pytest.fixture
def scan(con):
    """Scans one series, or a list of them, and gives the events as dictionaries."""

    def run(values, arguments="", times=None):
        series = values if isinstance(values, list) else [values]
        columns = {
            "star": np.repeat(np.arange(len(series)), [len(one) for one in series]),
            "t": np.concatenate([np.arange(len(one)) if times is None else times for one in series]),
            "y": np.concatenate(series),
        }
        con.register("curves", pa.table(columns))
        query = f"FROM rank_scan(curves{', ' * bool(arguments)}{arguments}) ORDER BY star, event_id"
        return con.sql(query).to_arrow_table().to_pylist()

    return run


@pytest.fixture
def rng():
    return np.random.default_rng(0)
