"""Lays out a page from the pictures of its series: the finding, an overview, and then a section for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from duckevents.reports import outcomes, overview, schedules
from duckevents.reports.content import FULL, THIRD, Content, Listing, Section
from duckevents.reports.picture import TOP, Picture
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import Study
from duckevents.reports.wording import counted

MAX_ROWS = 200
"""The most rows in a table."""

_FEW = 3  # series, up to which all show their close-ups and tables without a click


def lay_out(study: Study, pictures: Sequence[Picture], heading: str, guide: str) -> Content:
    """A page with a section for each charted picture, and an overview if there are several."""
    if not pictures:
        return Content(heading, "The source has no rows", [], "")
    sections = [_section(picture) for picture in pictures[: study.charted]]
    if len(pictures) == 1:
        [only] = sections
        alone = only._replace(finding="", facts=())
        return Content(heading, only.finding, [*only.facts], guide, series=[alone])
    return Content(
        heading,
        _leading_finding(study, pictures),
        [*_totals(study, pictures), *outcomes.shared_facts(pictures)],
        guide,
        overview=overview.swim_lanes(study, pictures),
        series=sections[: study.drawn],
        brief=sections[study.drawn :],
    )


def caption(shown: int, total: int, noun: str, order: str = "strongest") -> str:
    """The heading of a table that shows some or all of its rows."""
    return counted(total, noun) if shown == total else f"The {order} {shown:,} of {counted(total, noun)}"


def _leading_finding(study: Study, pictures: Sequence[Picture]) -> str:
    """That of the strongest series, which comes first unless the user listed them."""
    eventful = [picture for picture in pictures if size(picture.events)]
    if not eventful:
        judged = sum(not picture.series.remark for picture in pictures)
        if judged < len(pictures):
            return f"No {pictures[0].noun} in the {judged:,} of {len(pictures):,} series known to be judged"
        return f"No {pictures[0].noun} in any of the {len(pictures):,} series"
    strongest = max(eventful, key=lambda picture: picture.strengths.max()) if study.view.keys else eventful[0]
    return f"{strongest.finding()} ({strongest.series.title})"


def _totals(study: Study, pictures: Sequence[Picture]) -> list[str]:
    events = sum(size(picture.events) for picture in pictures)
    eventful = sum(size(picture.events) > 0 for picture in pictures)
    facts = [f"{counted(events, pictures[0].noun)} in {eventful:,} of {len(pictures):,} series"]
    if skipped := sum(bool(picture.series.remark) for picture in pictures):
        facts.append(f"{skipped:,} not judged")
    if study.total > study.listed:
        facts.append(f"these are the strongest of {study.total:,} series")
    return facts


def _section(picture: Picture) -> Section:
    title = picture.series.title
    if picture.span is None or picture.series.remark:
        return Section(title, picture.absence())
    facts = [counted(size(picture.events), picture.noun)]
    listings = [_events_listing(picture)]
    if picture.series.schedule is not None:
        checked = outcomes.of_series(picture)
        facts += outcomes.facts(picture, checked)
        if picture.in_full:
            listings.append(_schedule_listing(picture, checked))
    section = Section(title, picture.finding(), facts + picture.facts(), [picture.main_chart()], listings)
    if not picture.in_full:
        return section
    [main] = section.charts
    further = picture.further_charts()
    if _is_folded(picture):
        return section._replace(more=further)
    section = section._replace(more=[chart for chart in further if chart.folded])
    further = [chart for chart in further if not chart.folded]
    if [chart.columns == THIRD for chart in further[:2]] in ([True], [True, False]):
        main = main._replace(columns=FULL - THIRD)  # a lone close-up goes beside it
    return section._replace(charts=[main, *further])


def _events_listing(picture: Picture) -> Listing:
    """The strongest events. With a schedule, each is either named by it or unexplained."""
    events = subset(picture.events, slice(MAX_ROWS if picture.in_full else TOP))
    listed = list(first(events, MAX_ROWS))
    rows = [{"#": str(rank), **picture.cells(event)} for rank, event in enumerate(listed, 1)]
    if picture.series.schedule is not None:
        for row, name in zip(rows, schedules.explanations(picture.series.schedule.sound, events), strict=True):
            row["schedule"] = name
    heading = caption(len(rows), size(picture.events), picture.noun)
    return Listing(heading, rows, _zooms(picture, listed), folded=_is_folded(picture))


def _schedule_listing(picture: Picture, checked: Rows) -> Listing:
    """Those that were not found come first."""
    axis = picture.axis
    checked = subset(checked, checked["outcome"] != outcomes.OUTSIDE)
    found = checked["outcome"] == outcomes.FOUND
    listed = list(first(subset(checked, np.argsort(found, kind="stable")), MAX_ROWS))
    rows = [
        {
            "outcome": str(known["outcome"]),
            "name": known["name"],
            "start": axis.show(known["start_time"]),
            "end": axis.show(known["end_time"]),
        }
        for known in listed
    ]
    heading = caption(len(rows), size(checked), "scheduled event", "first")
    zoomed = [known | {"start_time": -np.inf, "end_time": np.inf} if known["fault"] else known for known in listed]
    return Listing(heading, rows, _zooms(picture, zoomed), folded=bool(found.all()) or picture.series.place > 0)


def _zooms(picture: Picture, listed: Sequence[Row]) -> list[list[Any]]:
    if not picture.zoomable:
        return []
    return [picture.axis.plotted(picture.zoom(row["start_time"], row["end_time"])) for row in listed]


def _is_folded(picture: Picture) -> bool:
    """Of many series only the first is shown whole, which keeps the page short and quick to draw."""
    return picture.in_full and picture.series.place > 0 and picture.study.drawn > _FEW
