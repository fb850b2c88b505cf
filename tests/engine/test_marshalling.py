import gc

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from duckevents.engine import marshalling
from duckevents.engine.invocation import checked_call
from duckevents_udfs.runtime.pool import Workers


@pytest.mark.parametrize("key", ["7", "'north'", "'north'::ENUM('north')"])
def test_keys_do_not_keep_a_batch_s_rows_in_memory(key, con):
    rows = "{t: list(range), count: list(1)}"
    query = f"SELECT {{series: {{key: {{sensor: {key}}}, rows: {rows}}}}} FROM range(100000)"
    before = pa.total_allocated_bytes()
    owned = pa.concat_arrays(duckdb.sql(query).to_arrow_table().column(0).chunks)
    # Through Arrow's C interface, as from DuckDB, all parts of an array have one owner.
    payload = pa.Array._import_from_c_capsule(*owned.__arrow_c_array__())
    keys = marshalling.read_batch(checked_call(con, "total", {"source": "t"}), payload, Workers(1))[0].keys
    del owned, payload
    gc.collect()
    assert len(keys["sensor"]) == 1
    assert pa.total_allocated_bytes() - before < 100_000


def test_a_long_column_of_text_stays_one_array():
    """Arrow converts over 16 MB of NumPy's text in chunks."""
    words = marshalling._as_arrow(np.full(4_000_000, "surge"), pa.string())
    assert isinstance(words, pa.Array) and len(words) == 4_000_000
