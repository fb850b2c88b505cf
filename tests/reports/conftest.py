import base64
import gzip
import html
import json
import re

import numpy as np
import pyarrow as pa
import pytest

import duckevents

MONDAY = np.datetime64("2024-01-01T00", "us")
HOUR = np.timedelta64(1, "h")
MARKUP = """<img src=x onerror="window.ran=1"></script><b>%{x}&amp;'"""


def door_counts(weeks=6, doors=(("front", 60), ("side", 150), ("back", 0))):
    """Hourly counts. Each door gets its extra from 10:00 to 14:00 on 17 January."""
    hours = np.arange(weeks * 168)
    usual, surge = 30 + 20 * np.sin(2 * np.pi * hours / 24), (hours >= 394) & (hours < 398)
    rng = np.random.default_rng(0)
    return pa.concat_tables(
        pa.table(
            {"door": [door] * len(hours), "ts": MONDAY + HOUR * hours, "count": rng.poisson(usual + extra * surge)}
        )
        for door, extra in doors
    )


def traces(figure):
    return {trace.get("name"): trace for trace in figure["data"]}


def unpacked(made, attribute):
    """The data in each of a page's attributes of this name."""
    found = re.findall(f'data-{attribute}="(.*?)"', made.html)
    return [json.loads(gzip.decompress(base64.b64decode(packed))) for packed in found]


def lanes(made):
    """The overview's (title, finding, keys, extent, marks) for each series."""
    [overview] = unpacked(made, "lanes")
    return overview["lanes"]


def lead(made):
    return html.unescape(re.search('<p class="lead">(.*?)</p>', made.html)[1])


def facts(made):
    return html.unescape(re.search('<p class="facts">(.*?)</p>', made.html)[1]).split(" · ")


def numbers(text):
    """Those in a sentence after its last colon, to compare with `close_to`."""
    found = re.findall(r"[-+]?\d[\d,]*(?:\.\d+)?(?:e-\d+)?", text.rpartition(": ")[2])
    return [float(number.replace(",", "")) for number in found]


def close_to(*values):
    """Pages give three digits."""
    return pytest.approx(values, rel=0.006)


def tables(made):
    """Each table of a page by its caption, as rows of text by heading."""
    found = {}
    for caption, table in re.findall("<summary>([^<]*)</summary><div[^>]*><table>(.*?)</table>", made.html, re.DOTALL):
        head, *body = (re.findall("<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row) for row in table.split("</tr>")[:-1])
        found.setdefault(caption, [dict(zip(head, map(html.unescape, row), strict=True)) for row in body])
    return found


def shaded(trace):
    """The (start, end) of each rectangle."""
    return list(zip(trace["x"][0::6], trace["x"][2::6], strict=True))


@pytest.fixture
def report(con):
    pytest.importorskip("plotly", reason="reports need the extra named report")
    return lambda *args, **kwargs: duckevents.report(con, *args, **kwargs)


@pytest.fixture
def doors(con):
    con.from_arrow(door_counts()).create("doors")


@pytest.fixture
def orders(con):
    """Raw rows of 12 weeks. From 11 to 12 March the north's web orders fail, are late and are worth less."""
    rng = np.random.default_rng(0)
    day = np.repeat(np.arange(84), rng.poisson(np.where(np.arange(84) % 7 % 2, 600, 200)))
    region, channel = rng.choice(["north", "south", "o'west"], len(day)), rng.choice(["web", "shop"], len(day))
    struck = np.isin(day, (70, 71)) & (region == "north") & (channel == "web")
    columns = {
        "ts": MONDAY + HOUR * (24 * day + rng.integers(0, 24, len(day))),
        "region": region,
        "channel": channel,
        "failed": rng.random(len(day)) < np.where(struck, 0.5 + 0.4 * (day % 7 % 2), 0.02),
        "late": rng.normal(-5 + 3 * (day % 7 == 2) + 40 * struck, 4),
        "revenue": (rng.gamma(9, 2, len(day)) * np.where(struck, 0.1, 1) * np.where(day % 7 % 2, 1, 3)).round(2),
    }
    con.from_arrow(pa.table(columns)).create("orders")


@pytest.fixture
def cases(con):
    """Daily counts in 16 areas. Area 5 has five times as many on 5 March, and area 10 four times on 10 March."""
    day, area = (grid.ravel() for grid in np.indices((75, 16)))
    mean = 10 + 40 * ((day == 64) & (area == 5)) + 30 * ((day == 69) & (area == 10))
    columns = {"date": np.datetime64("2024-01-01") + day, "area": area, "x": area % 4, "y": area // 4}
    con.from_arrow(pa.table(columns | {"count": np.random.default_rng(0).poisson(mean)})).create("cases")
