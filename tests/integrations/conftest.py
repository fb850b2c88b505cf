import re

import pytest

from tests.conftest import ROOT

COUNTS = "SELECT series, ts, count FROM simulate_counts(series => 2, weeks => 6, rate => 50)"
EVENTS = "SELECT series, start_time, end_time, direction, observed FROM {} ORDER BY ALL"


def needs(module):
    return pytest.importorskip(module, reason=f"{module} is in the extra named integrations")


def example(marker, page="integrations.md"):
    """The one code block of a page that holds `marker`, so that tests run what users read."""
    blocks = re.findall(r"^```\w+\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.M | re.S)
    [block] = (block for block in blocks if marker in block)
    return block


@pytest.fixture
def events(rows):
    """Makes the table `counts`, and gives the events that any other route to it must find."""
    rows(f"CREATE TABLE counts AS {COUNTS}")
    found = rows(EVENTS.format("mmpp_detect(counts)"))
    assert found
    return found
