"""Reports on a million rows: the time they add to their function, the file's size, and the time to open it."""

import shutil
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import duckevents
from benchmarks import harness
from duckevents.engine.invocation import call_sql

ROWS = 1_000_000
OPENING = ("First screen, s", "All charts, s")


def cases(rows: int) -> list[tuple[str, str, str]]:
    """Each case's function, a description and the query that makes about this many rows."""
    grid = f"""
        SELECT DATE '2024-01-01' + day::INTEGER AS date, area, area % 50 AS x, area // 50 AS y,
            (3 + hash(day, area) % 9)::INTEGER AS count
        FROM range(500) AS d(day), range({rows // 500}) AS a(area)
    """
    return [
        ("mmpp_detect", "one series", f"FROM simulate_counts(weeks => {rows // 10_080 + 1}, every => '1 minute')"),
        ("mmpp_detect", "many series", f"FROM simulate_counts(series => {rows // 8_736 + 1}, weeks => 52)"),
        ("intensity_segment", "one series", f"FROM simulate_events(events => {rows})"),
        ("cascade_sessions", "many users", f"FROM simulate_clicks(users => {rows // 1_000}, days => 5)"),
        ("rank_scan", "many stars", f"FROM simulate_lightcurves(series => {rows // 500})"),
        ("mbss_scan", "500 days", grid),
    ]


def opening_seconds(pages: list[Path]) -> list[list[float | str]]:
    """For each page in headless Chromium: until the first screen is whole, and until the last chart is drawn."""
    chromium = shutil.which("chromium")
    if chromium is None or find_spec("playwright") is None:
        return [["needs Chromium and Playwright"] * 2] * len(pages)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])

        def opened(page: Path) -> list[float | str]:
            with browser.new_page(offline=True) as tab:
                tab.set_default_timeout(300_000)
                tab.goto(page.as_uri())
                tab.wait_for_selector("body[data-drawn]")
                times = (tab.get_attribute("body", f"data-{stage}") for stage in ("readable", "drawn"))
                return [float(milliseconds or "nan") / 1e3 for milliseconds in times]

        return [opened(page) for page in pages]


def main(rows: int = ROWS) -> None:
    if find_spec("plotly") is None:
        print("Skipped: reports need the extra named report.")
        return
    con = harness.connect()
    measured = []
    pages: list[Path] = []
    with tempfile.TemporaryDirectory() as folder:
        for (name, shape, query), small in zip(cases(rows), cases(rows // 50), strict=True):
            duckevents.report(con, name, con.sql(small[2]).to_arrow_table())  # compiles the kernels
            con.execute(f"CREATE OR REPLACE TABLE source AS {query}").fetchall()
            [(size,)] = con.execute("SELECT count(*) FROM source").fetchall()
            call, page = con.sql(call_sql(name, {"source": "source"})), Path(folder, f"{len(pages)}.html")
            works = call.to_arrow_table, partial(duckevents.report, con, name, "source", page)
            times = [harness.seconds(work, 1, warm_up=False) for work in works]
            measured.append([name, shape, f"{size:,}", *times, page.stat().st_size / 1e6])
            pages.append(page)
        harness.table(
            "Reports",
            ["Function", "Input", "Rows", "Function alone, s", "With its report, s", "File, MB", *OPENING],
            [[*row, *opening] for row, opening in zip(measured, opening_seconds(pages), strict=True)],
        )
