"""The HTML around the charts."""

import base64
import gzip
import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

# Nothing may be fetched, whatever the data holds.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


class Detail(NamedTuple):
    """A figure for views that show no more than `share` of the time axis."""

    figure: dict[str, Any]
    share: float


class Chart(NamedTuple):
    """`across` is how many such charts fill a row. `detail` stands in for `figure` when the reader zooms in."""

    figure: dict[str, Any]
    caption: str = ""
    across: int = 1
    detail: Detail | None = None


class Listing(NamedTuple):
    """A table. A click on a row shows its one of `zooms` in the section's first chart."""

    caption: str
    header: list[str]
    numeric: list[bool]
    cells: list[list[str]]
    zooms: list[list[Any]]


class Section(NamedTuple):
    title: str
    facts: str
    charts: Sequence[Chart] = ()
    listings: Sequence[Listing] = ()


class Content(NamedTuple):
    """`guide` says how to read the charts."""

    heading: str
    guide: str
    sections: Sequence[Section]


def render(title: str, sql: str, notes: Sequence[str], content: Content) -> str:
    from plotly.offline import get_plotlyjs

    style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    sections = "\n".join(map(_section, content.sections)) or "<section><p>The source has no rows.</p></section>"
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{style}</style>
</head>
<body>
<header>
<h1>{escape(title)}</h1>
<code>{escape(sql)}</code>
<p>{escape(" ".join([content.guide, *notes]))}</p>
<noscript><p>The charts need JavaScript.</p></noscript>
</header>
{sections}
<footer>Made by duckevents. Drag across a chart or click a table's row to zoom; double-click to go back.</footer>
<script>{get_plotlyjs()}</script>
<script>{script}</script>
</body>
</html>
"""


def _section(section: Section) -> str:
    title = f"<h2>{escape(section.title)}</h2>" if section.title else ""
    return (
        f'<section>\n<div class="heading">{title}<p>{escape(section.facts)}</p></div>\n'
        f'<div class="charts">{"".join(map(_chart, section.charts))}</div>\n'
        f"{''.join(_listing(listing) for listing in section.listings if listing.cells)}\n</section>"
    )


def _chart(chart: Chart) -> str:
    caption = f"<figcaption>{escape(chart.caption)}</figcaption>" if chart.caption else ""
    attributes = f'style="height: {chart.figure["layout"]["height"]}px" data-figure="{_packed(chart.figure)}"'
    if chart.detail is not None:
        attributes += f' data-detail="{_packed(chart.detail.figure)}" data-share="{chart.detail.share:g}"'
    return f'<figure class="across-{chart.across}">{caption}<div class="chart" {attributes}></div></figure>'


def _packed(figure: dict[str, Any]) -> str:
    """Base64 of gzip is a fraction of the size, and no text in it can be taken for markup."""
    text = json.dumps(figure, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=3, mtime=0)).decode()


def _listing(listing: Listing) -> str:
    def row(tag: str, cells: Sequence[str], attributes: str = "") -> str:
        opening = (f'<{tag} class="number">' if numeric else f"<{tag}>" for numeric in listing.numeric)
        inside = "".join(f"{start}{escape(cell)}</{tag}>" for start, cell in zip(opening, cells, strict=True))
        return f"<tr{attributes}>{inside}</tr>"

    zooms = [f' tabindex="0" data-zoom="{escape(json.dumps(zoom))}"' for zoom in listing.zooms]
    body = "\n".join(row("td", cells, zooms[at] if zooms else "") for at, cells in enumerate(listing.cells))
    return (
        f"<details><summary>{escape(listing.caption)}</summary>"
        f"<div><table><thead>{row('th', listing.header)}</thead><tbody>{body}</tbody></table></div></details>"
    )
