"""The HTML around the charts."""

import base64
import gzip
import json
import re
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

from duckevents.reports.content import HALF, Chart, Content, Listing, Overview, Section
from duckevents.reports.picture import TOP

# Nothing may be fetched, whatever the data holds.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_ASSETS = ("page.css", "page.js", "overview.js")
_BUNDLE = 100  # brief sections that are compressed together, and unpacked when one of them is opened
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]\d+)?(%| \w+)?|")


class Header(NamedTuple):
    """What the top of a page says besides the finding. `sql` is the call that it shows."""

    title: str
    sql: str
    notes: Sequence[str]
    warnings: Sequence[str]


def render(header: Header, content: Content) -> str:
    """The whole page, with Plotly and the data inside it."""
    from plotly.offline import get_plotlyjs

    style, *scripts = (files(__package__).joinpath(name).read_text("utf-8") for name in _ASSETS)
    warnings = "".join(f'<p class="warning"><strong>Warning</strong> {escape(text)}</p>\n' for text in header.warnings)
    blocks = [] if content.totals is None else [_section(content.totals)]
    if content.overview is not None:
        blocks.append(_overview(content.overview, content.brief))
    if content.top_events is not None and any(listing.rows for listing in content.top_events.listings):
        blocks.append(_section(content.top_events))
    blocks.append(f'<p class="guide">{escape(" ".join([content.guide, *header.notes]))}</p>')
    blocks += [_section(section, f'id="series-{place}"') for place, section in enumerate(content.series)]
    body = "\n".join(blocks)
    script = "\n".join(scripts)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(header.title)}</title>
<style>{style}</style>
</head>
<body>
<header>
<h1>{escape(header.title)}</h1>
<p class="lead">{escape(content.finding)}.</p>
<p>{escape(" · ".join(content.facts))}</p>
{warnings}<noscript><p class="warning">The charts need JavaScript.</p></noscript>
</header>
{body}
<footer>
<p>Drag across a chart or click a table's row to zoom; double-click to go back.</p>
<p>Made by duckevents: <code>{escape(header.sql)}</code></p>
</footer>
<script>{script}</script>
<script>{get_plotlyjs()}</script>
</body>
</html>
"""


def _section(section: Section, attributes: str = "", figures: list[Any] | None = None) -> str:
    """A card. Each chart holds its own figure, unless there is a list of `figures` to add it to."""
    parts = []
    if section.title or section.facts:
        title = f"<h2>{escape(section.title)}</h2>" if section.title else ""
        parts.append(f'<div class="heading">{title}<p>{escape(" · ".join(section.facts))}</p></div>')
    if section.finding:
        parts.append(f'<p class="finding">{escape(section.finding)}.</p>')
    if section.figures:
        pairs = (f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in section.figures.items())
        parts.append(f"<dl>{''.join(pairs)}</dl>")
    parts.append(_charts(section.charts, figures))
    if section.more:
        parts.append(f"<details><summary>More charts</summary>{_charts(section.more, figures)}</details>")
    parts += [_listing(listing) for listing in section.listings if listing.rows]
    return "\n".join([f"<section {attributes}>", *parts, "</section>"])


def _charts(charts: Sequence[Chart], figures: list[Any] | None) -> str:
    return f'<div class="charts">{"".join(_chart(chart, figures) for chart in charts)}</div>'


def _chart(chart: Chart, figures: list[Any] | None) -> str:
    layout = chart.figure["layout"]
    attributes = f'style="--height: {layout["height"]}px"'
    if layout.get("showlegend") and chart.columns > HALF:
        attributes += " data-legend"
    if figures is None:
        attributes += f' data-figure="{_packed(chart.figure)}"'
    else:
        figures.append(chart.figure)
    if chart.detail is not None:
        attributes += f' data-detail="{_packed(chart.detail.figure)}" data-share="{chart.detail.share:g}"'
    caption = f"<figcaption>{escape(chart.caption)}</figcaption>"
    classes = ["wide" if chart.columns > HALF else "small", *(["starts-row"] if chart.starts_row else [])]
    opening = f'<figure class="{" ".join(classes)}" style="--columns: {chart.columns}">'
    return f'{opening}{caption}<div class="chart" {attributes}></div></figure>'


def _listing(listing: Listing) -> str:
    """Columns with nothing in them are left out, and those of numbers are set to the right."""
    headings = [name for name in listing.rows[0] if any(row[name] for row in listing.rows)]
    numeric = {name for name in headings if all(_NUMBER.fullmatch(row[name]) for row in listing.rows)}

    def cell(tag: str, name: str, text: str) -> str:
        return f'<{tag} class="number">{escape(text)}</{tag}>' if name in numeric else f"<{tag}>{escape(text)}</{tag}>"

    lines = []
    for at, row in enumerate(listing.rows):
        attributes = f' tabindex="0" data-zoom="{escape(json.dumps(listing.zooms[at]))}"' if listing.zooms else ""
        cells = "".join(cell("td", name, row[name]) for name in headings)
        lines.append(f"<tr{attributes}{'' if at < TOP else ' hidden'}>{cells}</tr>\n")
    head = "".join(cell("th", name, name) for name in headings)
    rest = f'<button class="rest">Show {len(lines) - TOP:,} more</button>' if len(lines) > TOP else ""
    return (
        f"<details{'' if listing.folded else ' open'}><summary>{escape(listing.caption)}</summary>"
        f'<div class="scrolls"><table><thead><tr>{head}</tr></thead><tbody>{"".join(lines)}</tbody></table></div>'
        f"{rest}</details>"
    )


def _overview(overview: Overview, brief: Sequence[Section]) -> str:
    """The script fills in the lanes. The brief sections follow, packed, for it to open one at a time."""
    data = {"lanes": overview.lanes, "colours": list(overview.legend.values()), "bundle": _BUNDLE}
    keys = (f'<span style="--colour: {colour}">{escape(name)}</span>' for name, colour in overview.legend.items())
    ticks = (f'<span style="left: {place / 10}%">{escape(label)}</span>' for place, label in overview.ticks.items())
    bundles = (_bundle(brief[start : start + _BUNDLE]) for start in range(0, len(brief), _BUNDLE))
    return f"""<section id="overview" data-lanes="{_packed(data)}">
<div class="heading"><h2 id="all">{len(overview.lanes):,} series</h2><p>{escape(overview.caption)}</p></div>
<div class="controls">
<input type="search" placeholder="Search series" aria-label="Search series"><output></output>
<div class="legend">{"".join(keys)}</div>
</div>
<div class="lanes"><div class="ticks"><div>{"".join(ticks)}</div></div><ol></ol></div>
{"".join(bundles)}
</section>
<div id="opened"></div>"""


def _bundle(sections: Sequence[Section]) -> str:
    entries = []
    for section in sections:
        figures: list[Any] = []
        entries.append({"html": _section(section, figures=figures), "figures": figures})
    return f'<template data-bundle="{_packed(entries)}"></template>'


def _packed(data: Any) -> str:
    """Base64 of gzip is a fraction of the size, and no text in it can be taken for markup."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=3, mtime=0)).decode()
