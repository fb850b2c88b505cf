"""Reports in headless Chromium, opened as files with the network off."""

import shutil

import pytest

from tests.reports.conftest import MARKUP, door_counts, lanes

TRACES = "document.querySelector('.chart').data.map(trace => trace.name)"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is in the extra named integrations")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("Chromium is not on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a page and gives the frame that holds the report. Any error or request fails the test."""
    page, faults = browser.new_page(offline=True, timezone_id="Pacific/Auckland"), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url))

    def show(html, width=1280):
        page.set_viewport_size({"width": width, "height": 720})
        (tmp_path / "page.html").write_text(html, "utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        frame = page.frames[-1]
        frame.wait_for_selector("body[data-drawn]")
        assert frame.locator(".chart:visible:has(.trace)").count() == frame.locator(".chart:visible").count() > 0
        return frame

    yield show
    page.close()
    assert not faults


def test_zooming_in_on_long_counts_shows_the_bins_and_a_double_click_goes_back(opened, report):
    frame = opened(report("mmpp_detect", door_counts(weeks=20, doors=[("front", 150)]), by="door").html)
    assert "95% band" not in frame.evaluate(TRACES)
    frame.click("tr[data-zoom]")
    frame.wait_for_selector("figure:first-child .legendtext:text('95% band')")
    start, end = frame.evaluate("document.querySelector('.chart').layout.xaxis.range")
    assert "2024-01-16" < start < "2024-01-17" and "2024-01-18" < end < "2024-01-19"
    frame.locator(".nsewdrag").first.dblclick(force=True, delay=20)
    frame.wait_for_selector("figure:first-child .legendtext:text('95% band')", state="detached")


def test_users_text_stays_text(opened, report, con):
    con.register("frame", door_counts(doors=[(MARKUP, 150), (MARKUP * 2, 60)]).rename_columns(["door", "ts", MARKUP]))
    con.execute(
        "CREATE TABLE known AS SELECT ? AS name, DATE '2024-01-17' AS start_time, start_time AS end_time", [MARKUP]
    ).fetchall()
    frame = opened(
        report("mmpp_detect", "frame", schedule="known", title=MARKUP, by="door", value_col=MARKUP, max_series=1).html
    )
    frame.click(".lanes li:nth-child(2) button")
    frame.wait_for_selector("#opened .trace")
    assert (
        frame.text_content("#opened h2") == frame.text_content(".lanes li:nth-child(2) strong") == f"door {MARKUP * 2}"
    )
    assert frame.title() == frame.text_content("h1") == MARKUP
    assert frame.text_content("#series-0 h2") == f"door {MARKUP}"
    assert frame.text_content("#series-0 .y2title") == MARKUP
    assert frame.text_content(".annotation-text").startswith(MARKUP[:20])
    assert MARKUP in frame.locator("td").all_text_contents()
    assert frame.locator("img, b").count() == 0
    assert frame.evaluate("window.ran") is None


def test_a_click_on_a_step_turns_the_map_to_it(opened, report, cases):
    frame = opened(report("mbss_scan", "cases").html)
    darkest = """() => {
        const [{ text, marker }] = [...document.querySelectorAll('.chart')].pop().data;
        return text[marker.color.indexOf(Math.max(...marker.color))];
    }"""
    assert frame.evaluate(darkest) == "area 5"
    frame.click("td:text('2024-03-10')")
    frame.wait_for_selector(".slider-label:text('step: 2024-03-10')")
    assert frame.evaluate(darkest) == "area 10"


def test_on_a_phone_any_series_is_found_by_search_and_nothing_covers_or_overflows(opened, report, con):
    made = report("rank_scan", con.sql("FROM simulate_lightcurves(series => 130, points => 500)"), max_series=4)
    frame = opened(made.html, width=390)
    last = lanes(made)[-1][0]
    frame.fill("input[type=search]", last.removeprefix("star "))
    frame.click(".lanes button")
    frame.wait_for_selector("#opened .trace")
    assert frame.text_content("#opened h2") == last
    assert frame.evaluate("document.documentElement.scrollWidth") == 390
    # Both at one moment, since the page is still scrolling to the card that was opened.
    toolbar, chart = frame.evaluate(
        "['.modebar', '.main-svg'].map(part => document.querySelector(`#series-0 ${part}`).getBoundingClientRect())"
    )
    assert toolbar["bottom"] <= chart["top"] + 1
    frame.click("#series-3 summary:text('More charts')")
    frame.wait_for_selector("#series-3 details .trace")


@pytest.mark.parametrize(
    ("function", "source", "legend"),
    [
        ("intensity_segment", "simulate_events(events => 500, pieces => 2)", "99% credible band"),
        ("cascade_sessions", "simulate_clicks(users => 2, days => 2)", "in a session"),
        ("rank_scan", "simulate_lightcurves(series => 2, points => 100)", "flux"),
    ],
)
def test_the_other_methods_draw_in_a_notebooks_frame(function, source, legend, opened, report, con):
    frame = opened(report(function, con.sql(f"FROM {source}"), max_series=1)._repr_html_())
    assert frame.parent_frame is not None
    assert legend in frame.locator(".legendtext").all_text_contents()


def test_search_matches_keys_and_not_the_names_of_their_columns(opened, report, doors):
    frame = opened(report("mmpp_detect", "doors", by="door", max_series=1).html)
    for typed, found in (("o", ["door front"]), ("door", []), ("door side", ["door side"])):
        frame.fill("input[type=search]", typed)
        assert frame.locator(".lanes strong").all_text_contents() == found


def test_on_a_phone_the_new_pages_and_an_alarms_numbers_fit(opened, report, orders):
    rate = {"metric": "avg(failed::INT)", "every": "1 day"}
    known = "SELECT DATE '2024-03-11' AS start_time, DATE '2024-03-13' AS end_time"
    for function, arguments in {
        "mmpp_monitor": {"since": "2024-03-04"},
        "subset_scan": {"dimensions": ["region", "channel"]},
        "mmpp_effect": {"schedule": known},
        "mmpp_forecast": {},
    }.items():
        frame = opened(report(function, "orders", **rate, **arguments).html, width=390)
        edges = frame.evaluate("[...document.querySelectorAll('td')].map(cell => cell.getBoundingClientRect().right)")
        assert max(edges, default=0) <= 390 == frame.evaluate("document.documentElement.scrollWidth")
