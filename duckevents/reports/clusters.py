"""Kulldorff's clusters: all on one map, and then each with its surroundings."""

import numpy as np
from numpy.typing import NDArray

from duckevents.reports import charts, episodes, places, sections
from duckevents.reports.axis import Span
from duckevents.reports.charts import GREY, PALETTE, PURPLE, RED
from duckevents.reports.content import Chart, Content, columns_for
from duckevents.reports.maps import Map
from duckevents.reports.picture import Picture
from duckevents.reports.places import Places
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import Series, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import against, amount, counted, listed, probability

_CLUSTER = ("cluster", "locations", "start_time", "end_time", "observed", "expected", "llr", "centre", "radius")
_CHANCES = ("p_value", "p_empirical", "relative_risk", "recurrence_interval")
_LEVEL = 0.05
_MAPS = 6
_FEWEST = 3  # clusters on the main map, significant or not
_NEIGHBOURS = 25  # locations around a cluster on its own map


def draw(study: Study) -> Content:
    """The page of kulldorff_scan."""
    clusters = study.visible(study.result) if study.timed else study.result
    ranked = study.rank(clusters, "max(llr)")
    found = study.fetch(clusters, study.columns(study.name, *_CLUSTER, *_CHANCES), "llr DESC, cluster, end_time")
    pictures = [Clusters(study, *parts) for parts in zip(ranked, found, places.read(study), strict=True)]
    guide = f"Clusters with a p-value over {_LEVEL} are drawn faintly."
    if study.options.latest > 1:
        guide += " A cluster that is significant at several steps in a row is shown once, as of its strongest."
    if study.view.schedule is not None and not study.timed:
        study.notes.append("The schedule is not drawn, since the data has no times.")
    content = sections.lay_out(study, pictures, "Clusters", guide)
    if not (pictures and study.timed) or study.options.retrospective:
        return content
    latest = study.options.latest
    steps = f"one of the last {latest:,} steps" if latest > 1 else "the last step"
    longest = f"they last at most {counted(study.options.max_duration, 'step')}"
    return content._replace(
        finding=f"{content.finding}. Only clusters that reach {steps} were sought",
        facts=[*content.facts, longest],
        guide=f"{guide} A retrospective scan also seeks clusters that ended earlier.",
    )


class Clusters(Picture):
    """An event is a cluster. Those that successive analyses found again are joined."""

    noun = "cluster"
    zoomable = False

    def __init__(self, study: Study, series: Series, clusters: Rows, where: Places) -> None:
        self.colours = {"high rate": RED, "low rate": PURPLE}
        self.places = where
        labels = np.where(clusters["observed"] > clusters["expected"], "high rate", "low rate").astype(object)
        clusters = clusters | {"score": clusters["llr"], "label": labels}
        if study.options.latest > 1:
            significant = _is_significant(clusters)
            clusters = episodes.join(subset(clusters, significant if significant.any() else slice(None)))
            clusters |= {"start_time": clusters["peak_start"], "end_time": clusters["peak_end"]}
        super().__init__(study, series, clusters, {})

    def finding(self) -> str:
        if size(self.events) and not _is_significant(self.events).any():
            return f"No significant cluster. The likeliest: {super().finding()}"
        return super().finding()

    def describe(self, event: Row) -> str:
        when = f" {self.axis.during(event['start_time'], event['end_time'])}" if self.study.timed else ""
        chance = f", p = {probability(event['p_value'])}" if np.isfinite(event["p_value"]) else ""
        counts = against(event["observed"], event["expected"])
        return f"{event['label'].capitalize()} in {self._where(event)}{when}: {counts}{chance}"

    def cells(self, event: Row) -> dict[str, str]:
        unit = " km" if self.places.spherical else ""
        return {
            "observed": amount(event["observed"]),
            "expected": amount(event["expected"]),
            "p_value": probability(event["p_value"]),
            "where": listed(self.places.named(self._from_centre(event)), 6),
            "p_empirical": probability(event["p_empirical"]),
            "relative risk": amount(event["relative_risk"]),
            "start": self.axis.show(event["start_time"]),
            "lasts": self.axis.length(event["end_time"] - event["start_time"]) if self.study.timed else "",
            "radius": f"{amount(event['radius'])}{unit}" if np.isfinite(event["radius"]) else "",
            "llr": amount(event["llr"]),
        }

    def facts(self) -> list[str]:
        if not np.isfinite(self.events["p_value"]).any():
            return []
        return [f"{_is_significant(self.events).sum():,} with a p-value of {_LEVEL} or less"]

    def extent(self) -> Span:
        """The last step ends after the source's last time. With no time column, a map is drawn all the same."""
        if not self.study.timed:
            return -np.inf, np.inf
        start, end = self.series.extent
        return start, self.events["end_time"].max(initial=end)

    def paint(self, chart: Timeline) -> None:
        """A lane for each of the strongest clusters, to show when it was."""
        for rank, (cluster, colour) in enumerate(zip(first(self.events, _MAPS), PALETTE, strict=False), 1):
            opacity = 0.8 if _is_significant(cluster) else 0.2
            chart.bar_lane(f"cluster {rank}")
            starts, ends = np.array([[cluster["start_time"]], [cluster["end_time"]]])
            chart.shade(f"cluster {rank}", starts, ends, colour, opacity, showlegend=False)

    def main_chart(self) -> Chart:
        clusters = list(first(self.events, int(np.clip(_is_significant(self.events).sum(), _FEWEST, len(PALETTE)))))
        names = [_name(rank, cluster) for rank, cluster in enumerate(clusters, 1)]
        if not len(self.places.keys):
            # Zones need no coordinates, and then there is no map to draw.
            colours = {"observed": RED, "expected": GREY}
            heights = {name: (self.events[name][: len(names)], colour) for name, colour in colours.items()}
            return Chart(charts.bars(names, heights, "cases", 320))
        chart = Map(self.places)
        chart.background()
        for name, cluster, colour in reversed(list(zip(names, clusters, PALETTE, strict=False))):
            chart.cluster(name, cluster["locations"], colour, faint=not _is_significant(cluster))
        for rank, cluster in enumerate(clusters, 1):
            chart.name_cluster(str(rank), cluster["locations"])
        chart.name_landmarks([key for cluster in clusters for key in cluster["locations"]])
        figure = chart.figure(showlegend=True)
        figure["layout"]["legend"]["traceorder"] = "reversed"
        return Chart(figure)

    def further_charts(self) -> list[Chart]:
        """A map of each significant cluster, and when the clusters were."""
        drawn = []
        ranked = enumerate(zip(first(self.events, _MAPS), PALETTE, strict=False), 1)
        mapped = [(rank, cluster, colour) for rank, (cluster, colour) in ranked if _is_significant(cluster)]
        for rank, cluster, colour in mapped if len(self.places.keys) else ():
            chart = Map(self.places, cluster["locations"], _NEIGHBOURS)
            chart.background()
            chart.cluster(_name(rank, cluster), cluster["locations"], colour)
            chart.name_cluster(listed(self.places.named(self._from_centre(cluster)), 1), cluster["locations"])
            chart.name_landmarks(cluster["locations"])
            drawn.append(Chart(chart.figure(), f"{rank}. {self.describe(cluster)}", columns_for(len(mapped))))
        if self.study.timed and size(self.events):
            timeline = self.timeline()
            self.paint(timeline)
            drawn.append(Chart(timeline.figure(), "When"))
        return drawn

    def _from_centre(self, cluster: Row) -> list[str]:
        return sorted(cluster["locations"], key=lambda key: key != cluster["centre"])

    def _where(self, cluster: Row) -> str:
        names = self.places.named(self._from_centre(cluster))
        if len(names) <= 3 or cluster["centre"] is None:
            return listed(names, 3 if len(names) <= 3 else 2)
        reach = f"within {amount(cluster['radius'])} km of" if self.places.spherical else "around"
        return f"{len(names):,} locations {reach} {names[0]}"


def _is_significant(clusters: Rows | Row) -> NDArray[np.bool_]:
    """Without replications there is no p-value, and nothing is played down."""
    return np.logical_not(clusters["p_value"] > _LEVEL)


def _name(rank: int, cluster: Row) -> str:
    return (
        f"cluster {rank}, p = {probability(cluster['p_value'])}"
        if np.isfinite(cluster["p_value"])
        else f"cluster {rank}"
    )
