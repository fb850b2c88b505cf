"""The count model's options as flags, and monitoring from a nightly job."""

import re
from pathlib import Path

import pytest

WATCH = "mmpp_monitor shop.csv --fail-on-alarm --alarms-per-year 2 --format csv"
UPDATE = "mmpp_update shop.csv --alarms-per-year 2"


@pytest.fixture(autouse=True)
def shop(run):
    """Three years of daily sales, which halve on 4 July and nearly stop from 10 to 13 September 2024."""
    query = """
        SELECT DATE '2022-01-01' + day::INTEGER AS date, (hash(day) % 20)::INTEGER AS warmth, 5000 + day AS visits,
            (visits / 5 * if(strftime(date, '%m-%d') = '07-04', 0.5, 1)
                * if(date BETWEEN '2024-09-10' AND '2024-09-13', 0.1, 1) + hash(day, 1) % 60)::INTEGER AS count
        FROM range(1000) AS days(day)
    """
    assert run("sql -o shop.csv -c", query).status == 0


def test_holidays_are_a_country_or_a_file(run, refusal):
    Path("closed.csv").write_text("name;date\n" + "".join(f"fair;4 July {year}\n" for year in (2022, 2023, 2024)))

    def days(flags):
        return [event["start_time"] for event in run(f"mmpp_detect shop.csv --by '' --format csv {flags}").rows()]

    assert days("") == ["2022-07-04", "2023-07-04", "2024-07-04", "2024-09-10"]
    assert days("--holidays US") == days("--holidays closed.csv") == ["2024-09-10"]
    assert "--holidays XX is no known country" in refusal("mmpp_detect shop.csv --by '' --holidays XX")
    assert "absent.csv" in refusal("mmpp_detect shop.csv --by '' --holidays absent.csv")


def test_covariates_exposure_and_until_give_the_rows_of_their_sql(run, rows):
    flags = "--covariates warmth --exposure-col visits --until 2024-09-01"
    printed = run(f"mmpp_explain shop.csv {flags} --format csv").rows()
    call = "mmpp_explain('shop.csv', covariates => ['warmth'], exposure_col => 'visits', until => '2024-09-01')"
    assert [tuple(row.values()) for row in printed] == rows(f"SELECT COLUMNS(*)::VARCHAR FROM {call}")
    assert printed[-1]["ts"] == "2024-08-31"


@pytest.mark.parametrize(("model", "in_one_step"), [("model.csv", False), ("models.duckdb:shop", True)])
def test_night_after_night_an_alarm_fails_the_command_once(run, model, in_one_step):
    run(f"mmpp_fit shop.csv --by '' --until 2024-09-09 -o {model}")
    nights = []
    for day in (10, 11, 12):
        flags = f"--by '' --model {model} --until 2024-09-{day}"
        status, out, err = run(f"{WATCH} {flags} -q", *["--update-model"] * in_one_step)
        nights.append(
            (
                status,
                len(out.splitlines()) - 1,
                "drop" in out,
                re.sub(r": [\d,]+ against [\d,]+ expected", ": SIZE", err),
            )
        )
        assert in_one_step or run(f"{UPDATE} {flags} -o {model}").status == 0
    assert nights == [(0, 1, False, ""), (3, 1, True, "New alarm: a drop from 2024-09-10: SIZE.\n"), (0, 1, True, "")]


def test_without_a_stored_model_every_alarm_is_new_and_without_the_flag_none_fails(run):
    assert [run(f"{WATCH} --by '' --since 2024-09-08 --until 2024-09-{day}").status for day in (10, 12)] == [0, 3]
    assert run(f"{WATCH.replace('--fail-on-alarm', '')} --by '' --since 2024-09-08").status == 0


def test_a_failed_step_leaves_the_model_as_it_was(run, refusal):
    run("mmpp_fit shop.csv --by '' --until 2024-09-09 -o model.parquet")
    stored = Path("model.parquet").read_bytes()
    in_place = f"{UPDATE} --by '' --model model.parquet -o model.parquet"
    assert "would drop series" in refusal(f"{in_place} --limit 0", status=2)
    assert "is also an input" in refusal(f"{UPDATE} --by '' --model model.parquet -o shop.csv")
    assert "is also an input" in refusal(f"{WATCH.removesuffix('--format csv')} --model model.parquet -o model.parquet")
    Path("shop.csv").write_text(Path("shop.csv").read_text() + "2024-09-27,1,6000,-5\n")
    assert "-5" in refusal(in_place)
    assert "-5" in refusal(f"{WATCH} --by '' --model model.parquet --update-model")
    assert "needs --model" in refusal(f"{WATCH} --since 2024-09-01 --update-model", status=2)
    assert Path("model.parquet").read_bytes() == stored
    assert not list(Path().glob(".duckevents*"))
