import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from duckevents_udfs import vectormath


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_log(x):
    assert vectormath.log(x) == pytest.approx(math.log(x), rel=1e-14, abs=0)


@given(st.floats(-0.999, 1e9) | st.floats(-1e-9, 1e-9))
def test_log1p(x):
    assert vectormath.log1p(x) == pytest.approx(math.log1p(x), rel=1e-14, abs=0)


@given(st.floats(-700, 700))
def test_exp(x):
    assert vectormath.exp(x) == pytest.approx(math.exp(x), rel=1e-13, abs=0)
