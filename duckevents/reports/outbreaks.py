"""The Bayesian scan: the probability of an outbreak at each step, and a map of each episode."""

import numpy as np

from duckevents.reports import episodes, places, posterior_maps, sections
from duckevents.reports.axis import Span
from duckevents.reports.charts import GREY, RED, text
from duckevents.reports.content import Chart, Content, columns_for
from duckevents.reports.maps import Map
from duckevents.reports.picture import Picture
from duckevents.reports.places import Places
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import Series, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import against, amount, change, counted, listed, probability
from duckevents_udfs.data.clock import DAY

_STEP = ("ts", "p_any", "p_empirical", "log_odds")
_TYPE = ("event_type", "posterior", "locations", "duration", "observed", "expected")
_ALERT = 0.5  # the p_any over which a step is an alert
_MAPS = 48
_OPEN_MAPS = 6
_NEIGHBOURS = 80  # locations around an episode on its map
_CONTEXT = 14  # steps on each side of an episode when it is zoomed to


def draw(study: Study) -> Content:
    """The page of mbss_scan, mbss_regions or mbss_map."""
    scanned = study.visible(study.companion("mbss_scan"), "ts", "ts")
    ranked = study.rank(scanned, "max(log_odds)")
    found = study.fetch(scanned, study.columns("mbss_scan", *_STEP, *_TYPE), "ts, posterior DESC, event_type")
    parts = zip(ranked, found, places.read(study), posterior_maps.read(study), strict=True)
    guide = (
        "A step is an alert when an outbreak is likelier than not. Alerts in a row that share a location are one "
        "episode, whose map and counts are those of its strongest step."
    )
    return sections.lay_out(study, [Outbreaks(study, *part) for part in parts], "Outbreaks", guide)


class Outbreaks(Picture):
    """`points` are steps, each with its likeliest type, and an event is an episode. `cells` are mbss_map's rows."""

    noun = "episode"

    def __init__(self, study: Study, series: Series, rows: Rows, where: Places, cells: Rows) -> None:
        self.colours = {"episode": RED}
        self.places = where
        self.map_cells = cells
        steps = subset(rows, np.unique(rows["ts"], return_index=True)[1])
        lone_step = 1 if study.axis.numeric else DAY
        self.step = np.diff(steps["ts"]).min() if size(steps) > 1 else lone_step
        steps["locations"] = _without_nulls(steps["locations"])
        steps |= _extents(steps, self.step) | {
            "score": steps["log_odds"],
            "label": np.full(size(steps), "episode", object),
        }
        super().__init__(study, series, episodes.join(subset(steps, steps["p_any"] > _ALERT)), steps)

    def finding(self) -> str:
        if size(self.events) or not size(self.points):
            return super().finding()
        [nearest] = first(self._likeliest_step(), 1)
        return f"No alert. The nearest, with a probability of {probability(nearest['p_any'])}: {self.describe(nearest)}"

    def describe(self, event: Row) -> str:
        names = self.places.named(event["locations"])
        where = listed(names, 3 if len(names) <= 3 else 2) or "no region"
        streams = event["event_type"].replace("_", " ").split("+")
        what = f"Excess of {listed(streams, len(streams))}" if self._has_types() else "Outbreak"
        when = self.axis.during(event["start_time"], event["end_time"])
        counts = against(event["observed"], event["expected"])
        if event["steps"] > 1:
            counts += " at its peak"
        chance = f", with a probability of {_chance(event['p_any'])}" if event["p_any"] > _ALERT else ""
        return f"{what} in {where} {when}: {counts}{chance}"

    def cells(self, event: Row) -> dict[str, str]:
        return {
            "p_any": f"{event['p_any']:.3f}",
            "where": listed(self.places.named(event["locations"]), 4),
            "start": self.axis.show(event["start_time"]),
            "observed": amount(event["observed"]),
            "expected": amount(event["expected"]),
            "change": change(event["observed"], event["expected"]),
            "what": event["event_type"] if self._has_types() else "",
            "lasts": self.axis.length(event["end_time"] - event["start_time"]),
            "strongest step": self.axis.show(event["ts"]),
            "p_empirical": probability(event["p_empirical"]),
        }

    def facts(self) -> list[str]:
        return [f"{counted(int(self.events['steps'].sum()), 'alert')} in {counted(size(self.points), 'step')}"]

    def zoom(self, start: float, end: float) -> Span:
        return start - _CONTEXT * self.step, end + _CONTEXT * self.step

    def paint(self, chart: Timeline) -> None:
        steps = subset(self.points, self.thinned(chart, [self.points["p_any"]]))
        chart.probability_lane("P(outbreak)", height=120)
        chart.area("any event", steps["ts"], steps["p_any"].round(4), GREY, "hvh")
        alerts = subset(steps, (steps["p_any"] > _ALERT) | (size(steps) == 1))
        names = [text(listed(self.places.named(keys), 3)) for keys in alerts["locations"]]
        chart.points("alert", alerts["ts"], alerts["p_any"], RED, 8, text=names, hovertemplate="%{text}")

    def main_chart(self) -> Chart:
        chart = self.timeline()
        self.paint(chart)
        for rank, episode in enumerate(first(self.events, _OPEN_MAPS), 1):
            chart.flag(str(rank), episode["ts"])
        return Chart(chart.figure())

    def further_charts(self) -> list[Chart]:
        """A map of each episode, or else of the likeliest step, and then every step on one chart."""
        mapped = list(first(self.events if size(self.events) else self._likeliest_step(), _MAPS))
        drawn = []
        for rank, episode in enumerate(mapped if len(self.places.keys) else (), 1):
            chart = Map(self.places, episode["locations"], _NEIGHBOURS)
            chart.background()
            chart.cluster("episode", episode["locations"], RED, faint=not size(self.events))
            chart.name_cluster(listed(self.places.named(episode["locations"]), 1), episode["locations"])
            chart.name_landmarks(episode["locations"])
            lead = f"{rank}." if size(self.events) else "No alert."
            drawn.append(
                Chart(
                    chart.figure(),
                    f"{lead} {self.describe(episode)}",
                    columns_for(len(mapped)),
                    folded=rank > _OPEN_MAPS,
                )
            )
        return drawn + posterior_maps.draw(self.axis, self.places, self.points, self.map_cells)

    def _likeliest_step(self) -> Rows:
        return episodes.join(subset(self.points, [self.points["score"].argmax()]))

    def _has_types(self) -> bool:
        """With one stream and no types of the user's, a type's name says nothing."""
        return "stream" in self.study.roles or self.study.options.event_types is not None


def _chance(p_any: float) -> str:
    """Rounding must not make it certain."""
    return "over 0.99" if p_any > 0.99 else probability(p_any)


def _extents(steps: Rows, step: float) -> Rows:
    """When each step's event began, and when the step ends. Months differ in length, so known steps are looked up."""
    times = steps["ts"]
    back = np.nan_to_num(steps["duration"], nan=1).astype(int) - 1
    began = np.arange(len(times)) - back
    starts = np.where(began >= 0, times[np.maximum(began, 0)], times - back * step)
    return {"start_time": starts, "end_time": np.append(times[1:], times[-1:] + step)}


def _without_nulls(regions: np.ndarray) -> np.ndarray:
    """A step with nothing observed has no region."""
    filled = np.empty(len(regions), object)
    filled[:] = [() if keys is None else tuple(keys) for keys in regions]
    return filled
