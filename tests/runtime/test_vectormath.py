import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from duckevents_udfs.runtime import vectormath


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_log(x):
    assert vectormath.log(x) == pytest.approx(math.log(x), rel=1e-14, abs=0)


@given(st.floats(-0.999, 1e9) | st.floats(-1e-9, 1e-9))
def test_log1p(x):
    assert vectormath.log1p(x) == pytest.approx(math.log1p(x), rel=1e-14, abs=1e-320)


@given(st.floats(1e-100, 1e100), st.floats(1e-100, 1e100) | st.floats(0.4, 2.5))
def test_log_ratio(b, factor):
    exact = Decimal(b * factor) / Decimal(b)
    assert vectormath.log_ratio(b * factor, b, b * factor - b) == pytest.approx(float(exact.ln()), rel=1e-14, abs=1e-27)


@given(st.floats(-700, 700))
def test_exp(x):
    assert vectormath.exp(x) == pytest.approx(math.exp(x), rel=1e-13, abs=0)
