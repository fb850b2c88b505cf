"""Monitored series: whether each is in alarm now, or has gone silent, and the alarms before."""

from collections.abc import Sequence

import numpy as np

from duckevents.reports import counts, incidents, monitored, quantity, sections
from duckevents.reports.bins import END, WEIGHT
from duckevents.reports.content import Content
from duckevents.reports.quantity import Quantity
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import Series, Study
from duckevents.reports.wording import counted, listed

_TIMES = ("start_time", "end_time", "worst_start", "worst_end")
_VALUES = ("alarm_id", "direction", "observed", "expected", "impact", "score", "ongoing")
_NAMED = 3  # silent series in the finding


def draw(study: Study) -> Content:
    """The page of mmpp_monitor. Alarms that are still on come first, then silent series, and then the strongest."""
    measured = quantity.of(study, study.result)
    bins = monitored.bins(study, measured)
    feeds, now = monitored.feeds(study, bins)
    alarms = monitored.alarms(study, measured, bins, feeds)
    visible = study.visible(alarms)
    strengths = f"""(
        FROM {alarms} WHERE ongoing UNION ALL BY NAME FROM {visible}
        UNION ALL BY NAME SELECT {study.key_list}is_silent FROM {feeds} WHERE is_silent
    )"""
    urgency = "CASE WHEN ongoing THEN 2 WHEN is_silent THEN 1 ELSE 0 END"
    extents = f"(SELECT {study.key_list}ts FROM {bins} UNION ALL SELECT {study.key_list}data_end FROM {feeds})"
    ranked = study.rank(strengths, f"max(({urgency}, coalesce({measured.strength}, 0)))", bins=extents)

    columns = {name: study.axis.sql(name) for name in _TIMES} | {name: name for name in _VALUES}
    columns |= {"reaches_end": "reaches_end", "strength": measured.strength}
    found = study.fetch(alarms, columns, "reaches_end DESC, strength DESC, start_time")
    reach = {"last": study.axis.sql("data_end"), "silent": "is_silent", "judged": "was_judged"}
    states = study.fetch(feeds, reach, "last")
    rising = "coalesce(direction = 'surge', observed > expected, false)"
    columns = study.columns(study.name, *counts.BIN) | {"end": study.axis.sql(END), "weight": WEIGHT}
    columns |= {"p_surge": f"if({rising}, p_event, 0)", "p_drop": f"if({rising}, 0, p_event)"}
    judged = study.fetch(bins, columns, "ts", study.charted)
    pictures = [Alarms(study, measured, now, *each) for each in zip(ranked, found, judged, states, strict=True)]

    guide = (
        f"Each bin is judged by the bins before it, and {counts.band_share(study)} of ordinary values fall in the "
        f"blue band. Alarms are shaded. Each series may raise about {study.options.alarms_per_year:g} a year. "
        f"“Now” is {'the end of the data' if study.options.until is None else 'the time given as until'}."
    )
    content = sections.lay_out(study, pictures, "Alarms", guide)
    if not pictures:
        return content._replace(finding="There are no new bins to judge")
    in_alarm = sum(picture.current is not None for picture in pictures)
    facts = [*content.facts, *quantity.facts(study)]
    if waiting := sum(not (one.state["judged"] or one.state["silent"] or one.series.remark) for one in pictures):
        facts.append(f"{waiting:,} with no new bins to judge")
    if study.view.keys and (hidden := study.count(f"(FROM {alarms} WHERE ongoing)") - in_alarm):
        facts.append(f"in alarm now, but not shown: {counted(hidden, 'other series')}")
    content = content._replace(finding=_finding(pictures), facts=facts)
    if len(pictures) < 2:
        return content
    top_events = incidents.leading(study, measured, content, visible, pictures).top_events
    return content._replace(top_events=top_events)


class Alarms(counts.Counts):
    """An event is an alarm in the window. `current` is the one that is on now, in the window or not."""

    noun = "alarm"

    def __init__(
        self, study: Study, measured: Quantity, now: float, series: Series, alarms: Rows, bins: Rows, state: Rows
    ) -> None:
        [self.state] = first(state, 1)
        self.now = now
        start, end = study.window
        alarms = alarms | {"label": alarms["direction"]}
        visible = subset(alarms, (alarms["end_time"] >= start) & (alarms["start_time"] <= end))
        self.current = next(first(subset(alarms, alarms["ongoing"]), 1), None)
        super().__init__(study, measured, series, visible, bins)

    def summary(self) -> str:
        """A series with no new bins is not skipped, though it has no rows."""
        return self.finding() if self.state["silent"] or self.state["judged"] else super().summary()

    def absence(self) -> str:
        return self.summary()

    def finding(self) -> str:
        if self.state["silent"]:
            cut_off = self.events["reaches_end"].any()
            return f"No data since {self.axis.moment(self.state['last'])}{', when an alarm was on' if cut_off else ''}"
        if not self.state["judged"]:
            return "Not judged: it has no new bins, or too little history"
        if self.current is not None:
            return f"In alarm now. {self.describe(self.current)}"
        return f"No alarm now. {self.earlier(size(self.events))}" if size(self.events) else "No alarm now"

    def earlier(self, among: int) -> str:
        """The strongest alarm in the window, as one of so many that are over."""
        [alarm] = first(subset(self.events, [self.events["strength"].argmax()]), 1)
        lead = f"The strongest of {counted(among, 'earlier alarm')}" if among > 1 else "Earlier"
        described = self.describe(alarm)
        return f"{lead}: {described[0].lower()}{described[1:].replace(': ', ', with ', 1)}"

    def describe(self, event: Row) -> str:
        start, end = event["start_time"], event["end_time"]
        when = f"since {self.axis.moment(start)}" if event["ongoing"] else self.axis.during(start, end)
        stretch = ""
        if event["worst_start"] > start:
            stretch = f" from {self.axis.moment(event['worst_start'])} (its earlier rows are not in the source)"
        elif event["worst_end"] < end:
            stretch = f" in its first {self.axis.lasting(event['worst_end'] - start).removeprefix('1 ')}"
        counts = self.quantity.size(event, stretch) if np.isfinite(event["observed"]) else "nothing was observed"
        return f"{event['label'].capitalize()} {when}: {counts}"

    def cells(self, event: Row) -> dict[str, str]:
        now = "still on" if event["ongoing"] else "on when the data stopped" if event["reaches_end"] else "over"
        counted_over = self.axis.length(event["worst_end"] - event["worst_start"])
        return {"now": now} | super().cells(event) | {"counted over": counted_over, "alarm_id": str(event["alarm_id"])}


def _finding(pictures: Sequence[Alarms]) -> str:
    """What holds now comes first, whatever the order of the series and the window."""
    several = len(pictures) > 1
    now = pictures[0].axis.at(pictures[0].now)

    def named(text: str, picture: Alarms) -> str:
        return f"{text} ({picture.series.title})" if several else text

    silent = [picture for picture in pictures if picture.state["silent"]]
    live = [picture for picture in pictures if picture.state["judged"] and not picture.state["silent"]]
    sentences = []
    if current := [(picture.current, picture) for picture in live if picture.current is not None]:
        alarm, worst = max(current, key=lambda pair: pair[0]["strength"])
        who = f"{len(current):,} series are in" if len(current) > 1 else "In"
        sentences += [f"{who} alarm now, {now}", named(worst.describe(alarm), worst)]
    if len(silent) == 1:
        sentences.append(named(silent[0].finding(), silent[0]))
    elif silent:
        latest = silent[0].axis.moment(max(picture.state["last"] for picture in silent))
        names = listed([picture.series.title for picture in silent], _NAMED)
        earlier = " or earlier" if len({picture.state["last"] for picture in silent}) > 1 else ""
        sentences.append(f"No data from {names} since {latest}{earlier}")
    if current:
        return ". ".join(sentences)
    if not live:
        return ". ".join(
            [*sentences, f"Nothing is judged now, {now}"] if silent else ["There are no new bins to judge"]
        )
    sentences.append(f"No alarm now, {now}")
    if len(live) < len(pictures):
        sentences[-1] += f", in the {counted(len(live), 'series')} with new bins"
    if not silent and (eventful := [picture for picture in live if size(picture.events)]):
        worst = max(eventful, key=lambda picture: picture.events["strength"].max())
        sentences.append(named(worst.earlier(sum(size(picture.events) for picture in eventful)), worst))
    return ". ".join(sentences)
