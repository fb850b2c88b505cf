"""What a page is made of, before it is HTML."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from duckevents.reports.charts import Figure

FULL, HALF, THIRD = 12, 6, 4
"""The widths of charts on a wide screen, in columns. On a narrow one, each has a row of its own."""

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]\d+)?(%| \w+)?|")
_LONG = 24  # letters, past which a cell may wrap


def columns_for(charts: int) -> int:
    """The width at which so many small charts fill their rows best."""
    return HALF if charts in (2, 4) else THIRD


class Detail(NamedTuple):
    """A figure for views that show no more than `share` of the time axis.

    If it `looks_alike` when all of it is in view, the chart's own figure is only a quicker way to draw it.
    """

    figure: Figure
    share: float
    looks_alike: bool = False


class Chart(NamedTuple):
    """A figure that is so many `columns` wide. `detail` stands in for `figure` when the reader zooms in."""

    figure: Figure
    caption: str = ""
    columns: int = FULL
    detail: Detail | None = None
    starts_row: bool = False
    folded: bool = False  # shown only after a click

    @property
    def exported(self) -> Figure:
        """The figure for use outside the page, where none stands in for another."""
        return self.detail.figure if self.detail is not None and self.detail.looks_alike else self.figure


class Listing(NamedTuple):
    """A table, whose rows give each column's text by its heading.

    A click on a row shows its one of `zooms`, if there are any, in the section's first chart.
    """

    caption: str
    rows: Sequence[Mapping[str, str]]
    zooms: Sequence[list[Any]] = ()
    folded: bool = False

    @property
    def columns(self) -> dict[str, str]:
        """Each heading that has something under it, and whether that is a "number", "short" text or "long" text."""
        texts = {name: [row[name] for row in self.rows] for name in self.rows[0]}
        return {name: _kind(column) for name, column in texts.items() if any(column)}


def _kind(column: Sequence[str]) -> str:
    if all(map(_NUMBER.fullmatch, column)):
        return "number"
    return "long" if max(map(len, column)) > _LONG else "short"


class Section(NamedTuple):
    """A card on the page. `figures` are numbers to show large, by label. `more` are charts behind a click.

    `lines` are a sentence for each of the page's series, in their order, and link to them. `more_lines` go on
    from there, behind a click.
    """

    title: str
    finding: str = ""
    facts: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    listings: Sequence[Listing] = ()
    more: Sequence[Chart] = ()
    figures: Mapping[str, str] = {}
    lines: Sequence[str] = ()
    more_lines: Sequence[str] = ()


class Lane(NamedTuple):
    """A series in the overview. Places run from 0 to 1,000 across the time axis.

    `extent` is where it has data, and each of `marks` is an event's start, width, colour and opacity.
    """

    title: str
    finding: str
    keys: Sequence[str]
    extent: list[int]
    marks: list[list[float]]


class Overview(NamedTuple):
    """Swim lanes of all series. A mark's colour is an index into `legend`, which gives colours by meaning."""

    caption: str
    lanes: Sequence[Lane]
    ticks: Mapping[int, str]
    legend: Mapping[str, str]


class Content(NamedTuple):
    """A whole page.

    `finding` leads it, and `guide` says how to read its charts. `totals` and `top_events` are about all series
    together. `series` are drawn in full, and `brief` are the next strongest, which open from the overview.
    """

    heading: str
    finding: str
    facts: list[str]
    guide: str
    totals: Section | None = None
    overview: Overview | None = None
    top_events: Section | None = None
    series: Sequence[Section] = ()
    brief: Sequence[Section] = ()
