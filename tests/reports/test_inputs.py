"""What a first call of `report` may be given."""

import pyarrow as pa
import pytest

import duckevents

pytest.importorskip("plotly")

DAYS = pa.table({"ts": [f"2024-03-{day:02}" for day in range(1, 31)], "count": [10] * 19 + [80] + [10] * 10})


@pytest.mark.parametrize("function", ["mmpp_detect", "intensity_segment", "rank_scan"])
def test_times_may_be_iso_text(con, function):
    assert "2024-03" in duckevents.report(con, function, DAYS).html


def test_call_without_a_connection_is_told_to_pass_one():
    with pytest.raises(ValueError, match=r"connection first: duckevents.report\(duckevents.connect\(\), 'mmpp_detect'"):
        duckevents.report("mmpp_detect", DAYS, "page.html")
