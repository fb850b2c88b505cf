from pathlib import Path

import pytest

from tests.cli.conftest import SPIKE


@pytest.mark.parametrize("schedule", ["plan.csv", "--schedule plan.csv"])
def test_effect_of_a_schedule_in_a_file(run, schedule):
    Path("plan.csv").write_text(f"door,name,start_time,end_time\nnorth,fair,{SPIKE},{SPIKE}\n")
    [row] = run(f"mmpp_effect counts.csv {schedule} --by door --controls auto --after '1 day' --format csv").rows()
    assert (row["door"], row["name"], row["observed"]) == ("north", "fair", "70")
    assert float(row["excess"]) == pytest.approx(50, abs=0.5)


def test_forecast_of_a_total(run):
    found = run("mmpp_forecast counts.csv --by door --horizon '7 days' --total --format csv").rows()
    assert [float(row["expected"]) for row in found] == pytest.approx([70, 70], abs=2)
