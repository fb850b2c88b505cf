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


@pytest.mark.parametrize("listed", ["US,fairs.csv", "fairs.csv --holidays US", "'a, b.csv' --holidays DE"])
def test_holidays_are_a_list_of_countries_and_files(run, listed):
    for name in ("fairs.csv", "a, b.csv"):
        Path(name).write_text(f"north,{SPIKE}\nnorth,2024-04-26\n")
    line = f"mmpp_forecast counts.csv --by door --horizon '2 days' --holidays {listed} --holidays-columns door,date"
    fair, usual, *_ = (float(row["expected"]) for row in run(f"{line} --format csv").rows())
    assert fair > 2 * usual
