"""Monitored counts: whether a series is in alarm now, and the alarms before."""

from duckevents.engine.quoting import identifier
from duckevents.reports import counts, incidents, sections
from duckevents.reports.content import Content
from duckevents.reports.rows import Row, first, size
from duckevents.reports.study import Study
from duckevents.reports.wording import against, counted

_BAND_DEVIATIONS = 4  # about the width of a 95% band


def draw(study: Study) -> Content:
    """The page of mmpp_monitor. Alarms that are still on come first, and then the strongest."""
    alarms = study.visible(_alarms(study))
    ranked = study.rank(alarms, "max((ongoing, score))", bins=study.result)
    columns = {name: study.axis.sql(name) for name in ("start_time", "end_time", "worst_end")}
    columns |= {name: name for name in ("alarm_id", "direction", "observed", "expected", "score", "ongoing")}
    found = study.fetch(alarms, columns, "ongoing DESC, score DESC, start_time")
    columns = study.columns(study.name, *counts.BIN)
    rising = "coalesce(direction = 'surge', observed > expected, false)"
    columns |= {"p_surge": f"if({rising}, p_event, 0)", "p_drop": f"if({rising}, 0, p_event)"}
    judged = study.fetch(study.result, columns, "ts", study.charted)
    pictures = [Alarms(study, *each) for each in zip(ranked, found, judged, strict=True)]

    guide = (
        f"Each bin is judged by the bins before it, and {counts.band_share(study)} of ordinary counts fall in the "
        f"blue band. Alarms are shaded. Each series may raise about {study.options.alarms_per_year:g} a year."
    )
    content = sections.lay_out(study, pictures, "Alarms", guide)
    if not pictures:
        return content._replace(finding="There are no new bins to judge")
    if len(pictures) < 2:
        return content
    in_alarm = sum(picture.events["ongoing"].any() for picture in pictures)
    top_events = incidents.leading(study, content, alarms, pictures).top_events
    return content._replace(facts=[f"{in_alarm:,} series in alarm now", *content.facts], top_events=top_events)


class Alarms(counts.Counts):
    """An event is an alarm, which is `ongoing` if it includes the series' last bin."""

    noun = "alarm"

    def finding(self) -> str:
        for alarm in first(self.events, 1):
            if alarm["ongoing"]:
                return f"In alarm now. {self.describe(alarm)}"
            earlier = f"The strongest of {counted(size(self.events), 'alarm')}" if size(self.events) > 1 else "Earlier"
            described = self.describe(alarm)
            return f"No alarm now. {earlier}: {described[0].lower()}{described[1:].replace(': ', ', with ', 1)}"
        return "No alarm"

    def describe(self, event: Row) -> str:
        start = event["start_time"]
        end = event["end_time"]
        worst = event["worst_end"]
        when = f"since {self.axis.moment(start)}" if event["ongoing"] else self.axis.during(start, end)
        stretch = f" in its first {self.axis.lasting(worst - start)}" if worst < end else ""
        return f"{event['label'].capitalize()} {when}: {against(event['observed'], event['expected'])}{stretch}"

    def cells(self, event: Row) -> dict[str, str]:
        return super().cells(event) | {
            "counted over": self.axis.length(event["worst_end"] - event["start_time"]),
            "alarm_id": str(event["alarm_id"]),
            "now": "still on" if event["ongoing"] else "",
        }


def _alarms(study: Study) -> str:
    """A table of the result's alarms.

    An alarm stays on for a while after the counts have recovered, so they are summed only up to `worst_end`, where
    its score is highest. That is its excess in standard deviations, as the bands give them.
    """
    keys = "".join(f"{identifier(key)}, " for key in study.keys)
    width = "(ts - lag(ts) OVER in_time)" + ("::INTEGER" if study.axis.kind == "DATE" else "")
    return study.workspace.store(f"""
        FROM (
            FROM (
                FROM {study.result}
                SELECT *, coalesce(lead(ts) OVER in_time, ts + {width}, ts) AS bin_end,
                    lead(ts) OVER in_time IS NULL AS is_last
                WINDOW in_time AS (PARTITION BY {keys}NULL ORDER BY ts)
            )
            SELECT {keys}alarm_id, bin_end AS worst_end,
                min(ts) OVER whole AS start_time, max(bin_end) OVER whole AS end_time,
                bool_or(is_last) OVER whole AS ongoing,
                coalesce(first(direction) OVER so_far, 'surge') AS direction,
                (sum(observed) OVER so_far)::DOUBLE AS observed,
                sum(if(observed IS NULL, 0, expected)) OVER so_far AS expected,
                sum(((expected_high - expected_low) / {_BAND_DEVIATIONS}) ** 2) OVER so_far AS variance
            WHERE alarm_id IS NOT NULL
            WINDOW whole AS (PARTITION BY {keys}alarm_id), so_far AS (PARTITION BY {keys}alarm_id ORDER BY ts)
        )
        SELECT *, if(direction = 'surge', observed - expected, expected - observed) AS excess,
            coalesce(greatest(excess, 0) / nullif(sqrt(variance), 0), 0) AS score
        QUALIFY row_number() OVER (PARTITION BY {keys}alarm_id ORDER BY score DESC, worst_end DESC) = 1
    """)
