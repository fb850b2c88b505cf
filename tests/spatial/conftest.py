import numpy as np
import pyarrow as pa
import pytest


@pytest.fixture
def load(con):
    """Makes `cases` from arrays [stream, step, location], and `places`; gives the locations' points.

    Streams are 'a', 'b', ...; locations are 0, 1, ...; steps are days from Monday 2024-01-01.
    """

    def make(counts, **columns):
        stream, step, location = np.indices(counts.shape).reshape(3, -1)
        points = np.random.default_rng(1).random((counts.shape[2], 2))
        cases = {
            "date": np.datetime64("2024-01-01") + step,
            "area": location,
            "stream": np.array(list("abcdefgh"))[stream],
            **{
                name: pa.array(np.broadcast_to(values, counts.shape).ravel(), from_pandas=True)
                for name, values in {"count": counts, **columns}.items()
            },
        }
        places = {"area": np.arange(len(points)), "x": points[:, 0], "y": points[:, 1]}
        for name, table in (("cases", cases), ("places", places)):
            con.register("loaded", pa.table(table))
            con.execute(f"CREATE OR REPLACE TABLE {name} AS FROM loaded")
        return points

    return make


@pytest.fixture
def noise():
    """Gamma-Poisson counts [stream, step, location] with no event."""

    def draw(streams=1, steps=60, size=20, mean=10.0, alpha=30.0, seed=0):
        rng = np.random.default_rng(seed)
        risk = rng.gamma(alpha, 1 / alpha, (streams, steps, size))
        return rng.poisson(mean * rng.uniform(0.7, 1.5, size) * risk).astype(float)

    return draw
