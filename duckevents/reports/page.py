"""The HTML around the charts. It is made from `templates`, which escape whatever they are given."""

import base64
import gzip
import json
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import jinja2

from duckevents.reports.content import HALF, Content
from duckevents.reports.picture import TOP
from duckevents.reports.wording import counted

_BUNDLE = 100  # brief sections that are compressed together, and unpacked when one of them is opened


class Header(NamedTuple):
    """What the top of a page says besides the finding. `limits` say which part of the data it speaks of."""

    title: str
    sql: str
    limits: list[str]
    notes: Sequence[str]
    warnings: Sequence[str]


def render(header: Header, content: Content) -> str:
    """The whole page, with Plotly and the data inside it."""
    from plotly.offline import get_plotlyjs

    card = vars(_templates().get_template("section.html").module)["card"]
    brief = (
        {"html": card(section, bare=True), "figures": [chart.figure for chart in section.charts]}
        for section in content.brief
    )
    page = _templates().get_template("page.html")
    return page.render(header=header, content=content, brief=brief, plotly=get_plotlyjs())


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("duckevents.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters |= {"packed": _packed, "counted": counted}
    templates.globals |= {"BUNDLE": _BUNDLE, "HALF": HALF, "TOP": TOP}
    return templates


def _packed(data: Any) -> str:
    """Base64 of gzip is a fraction of the size, and no text in it can be taken for markup."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=3, mtime=0)).decode()
