"""Redraws demo.png, the top of the page that `duckevents demo` writes.

It needs the extras named report and integrations, and `chromium` on the path. Run `python docs/images/draw_demo.py`.
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from playwright.sync_api import sync_playwright

from duckevents.cli import demo

IMAGE = Path(__file__).resolve().with_name("demo.png")
WIDTH = 1300


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), sync_playwright() as playwright:
        demo.run()
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        # Charts are drawn as they come into view, so the window is taller than the picture.
        page = browser.new_page(viewport={"width": WIDTH, "height": 2000})
        page.goto(Path(demo.PICTURE).resolve().as_uri())
        page.wait_for_selector(".main-svg")
        page.wait_for_timeout(3000)
        # The picture ends under the first series' close-ups, which follow its chart of the year.
        bottom = page.locator("figure").nth(1).evaluate("figure => figure.getBoundingClientRect().bottom")
        page.screenshot(path=IMAGE, clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom})
        browser.close()


if __name__ == "__main__":
    main()
