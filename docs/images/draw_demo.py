"""Redraws demo.png, the top of the page that `duckevents demo` writes.

It needs `chromium` on the path. Run `pip install '.[report]' playwright pillow && python docs/images/draw_demo.py`.
"""

import io
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image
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
        shot = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom})
        browser.close()
    # With a palette the file is a fraction of the size.
    Image.open(io.BytesIO(shot)).quantize(method=Image.Quantize.FASTOCTREE).save(IMAGE, optimize=True)


if __name__ == "__main__":
    main()
