"""Scheduled events: what happened against what would have, and how the effect built up."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from duckevents import catalogue
from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier
from duckevents.reports import cards, counts, quantity, schedules, sections
from duckevents.reports.bins import END, WEIGHT, span_sql, weighted, with_ends
from duckevents.reports.charts import BLUE, GREEN, GREY, INK
from duckevents.reports.content import FULL, THIRD, Chart, Content, Section
from duckevents.reports.quantity import Quantity
from duckevents.reports.rows import Row, Rows, size, subset
from duckevents.reports.study import PLACE, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import against, amount, change, counted, listed, probability, signed
from duckevents_udfs.data.clock import Duration

_SIZES = ("observed", "expected", "excess", "excess_low", "excess_high", "impact")
_CLEAR = "coalesce(excess_low > 0 OR excess_high < 0, false)"
_STEPS = 24  # the most points at which the effect so far is worked out
_CONTEXT = 28  # the fewest bins on each side of an event in its chart
_CARD = f"{INTERNAL}_card"
_NAMED = 5  # controls


def draw(study: Study) -> Content:
    """The page of mmpp_effect. Effects whose interval leaves out zero come first, and among them the largest."""
    measured = quantity.of(study, study.result)
    types = {name.lower(): kind for name, kind in study.workspace.types(study.result).items()}
    start, end = schedules.times_sql(study.axis, types)
    opens, closes = _moved(study, start, "-", study.options.before), _moved(study, end, "+", study.options.after)
    added = {column.name for column in catalogue.table_functions()[study.name].columns if column.named}
    name = schedules.name_sql({name: kind for name, kind in types.items() if name not in added}, study.keys)
    columns = {"start_time": start, "end_time": end, "opens": opens, "closes": closes, "name": name, "clear": _CLEAR}
    columns |= {name: f"{name}::DOUBLE" for name in (*_SIZES, "p_value")} | {"controls": "controls"}
    ranked = study.rank(study.result, f"max(({_CLEAR}, coalesce(abs(impact), -1)))")
    effects = cards.gathered(ranked, study.fetch(study.result, columns, "start_time, end_time, name"))
    effects = [one for one in effects if one["end_time"] >= study.window[0] and one["start_time"] <= study.window[1]]
    effects.sort(key=lambda effect: (not effect["clear"], -np.nan_to_num(abs(effect["impact"]), nan=-1)))
    if not effects:
        return Content("Effects", "No scheduled event applies" if ranked else "The source has no rows", [], "")

    sized = [effect for effect in effects if np.isfinite(effect["expected"])]
    featured = cards.featured(study, sized)
    everything = f"SELECT {study.key_list}{_stamp(study, opens)} AS start_time, {_stamp(study, closes)} AS end_time"
    windows = study.workspace.store(f"{everything} FROM {study.result}")
    courses = _courses(study, measured, featured, windows)
    steps = _steps(study, featured, courses, windows)
    findings = (cards.with_series(_describe(study, measured, effect), effect) for effect in featured)
    table = [
        {"#": str(rank), **_cells(study, measured, one)} for rank, one in enumerate(effects[: sections.MAX_ROWS], 1)
    ]
    clear = sum(effect["clear"] for effect in effects)
    share = counts.band_share(study)
    facts = [f"{clear:,} of {counted(len(effects), 'effect')} with a {share} interval that excludes 0"]
    if len(sized) < len(effects):
        facts.append(f"{len(effects) - len(sized):,} that could not be sized")
    guide = (
        "The blue line is what was expected without any scheduled event. Within the event it adds up to the result's "
        "expected. The effect so far, and its band, are those that the event would get if it ended then."
    )
    return Content(
        "Effects",
        next(findings, "No scheduled event could be sized"),
        [*facts, *cards.unjudged(ranked), *quantity.facts(study)],
        guide,
        top_events=Section("", listings=[cards.listing(table, len(effects), "effect")]),
        series=[
            _card(study, measured, rank, *parts)
            for rank, parts in enumerate(zip(featured, courses, steps, strict=True), 1)
        ],
    )


def _stamp(study: Study, place: str) -> str:
    """A place on the axis as a time that a schedule may hold."""
    return place if study.axis.numeric else f"make_timestamp(({place})::BIGINT)"


def _moved(study: Study, place: str, sign: str, margin: Duration | float | None) -> str:
    if not margin:
        return place
    return study.axis.sql(f"({_stamp(study, place)} {sign} {span_sql(margin)})", "TIMESTAMP")


def _courses(study: Study, measured: Quantity, effects: Sequence[Row], windows: str) -> list[Rows]:
    """The bins around each effect, scored by a model that learned from no scheduled bin. Its own are `inside`."""
    if not effects:
        return []
    chosen = study.series_at({effect["series"].place for effect in effects})
    if study.options.exclude is not None:
        windows = study.workspace.store(f"FROM {windows} UNION ALL BY NAME {_exclusions(study)}")
    scored = study.companion("mmpp_score", among=chosen, exclude=windows)
    columns = study.columns("mmpp_score", "ts", "observed", "expected") | {"end": study.axis.sql(END), "weight": WEIGHT}
    series = study.fetch(with_ends(study, weighted(study, measured, scored)), columns, "ts")
    courses = []
    for effect in effects:
        bins = series[effect["series"].place]
        start = int(np.searchsorted(bins["end"], effect["opens"], "right"))
        stop = max(int(np.searchsorted(bins["ts"], effect["closes"])), start + 1)
        context = max(_CONTEXT, 2 * (stop - start))
        places = np.arange(max(start - context, 0), min(stop + context, size(bins)))
        courses.append(_matched(subset(bins, places) | {"inside": (places >= start) & (places < stop)}, effect))
    return courses


def _exclusions(study: Study) -> str:
    """A query for the call's own `exclude`, with times like those of the windows."""
    table = study.side_table("exclude")
    types = {name.lower(): kind for name, kind in study.workspace.types(table).items()}
    start, end = (_stamp(study, time) for time in schedules.times_sql(study.axis, types))
    keys = "".join(f"{identifier(key)}, " for key in study.keys if key.lower() in types)
    return f"SELECT {keys}{start} AS start_time, {end} AS end_time FROM {table}"


def _matched(bins: Rows, effect: Row) -> Rows:
    """The effect's own estimate also uses nearby bins and controls, so the line is moved to give the same excess."""
    used = bins["inside"] & np.isfinite(bins["observed"] - bins["expected"])
    shares = np.abs(bins["expected"]) if np.abs(bins["expected"][used]).any() else np.ones(size(bins))
    if not (total := bins["weight"][used] @ shares[used]):
        return bins
    surplus = bins["weight"][used] @ (bins["observed"] - bins["expected"])[used] - effect["impact"]
    return bins | {"expected": bins["expected"] + bins["inside"] * shares * surplus / total}


def _steps(study: Study, effects: Sequence[Row], courses: Sequence[Rows], windows: str) -> list[Rows]:
    """The effect so far, at some bins' ends. The bins' bands would not add up, so each is a row of a schedule."""
    rows = []
    for card, (effect, bins) in enumerate(zip(effects, courses, strict=True)):
        ends = bins["end"][bins["inside"]]
        picked = np.unique(np.linspace(0, len(ends) - 1, min(_STEPS, len(ends))).round().astype(int))
        rows += [(effect["series"].place, card, effect["opens"], end) for end in ends[picked]]
    if not rows:
        return [{"end": np.empty(0)} for _ in effects]
    table = pa.table(dict(zip((PLACE, _CARD, "opens", "closes"), map(list, zip(*rows, strict=True)), strict=True)))
    chosen = study.series_at({effect["series"].place for effect in effects})
    keys = "".join(f"s.{identifier(key)}, " for key in study.keys)
    schedule = study.workspace.store(f"""
        SELECT *, NULL::INTEGER AS report_card FROM {windows} UNION ALL
        SELECT {keys}{_stamp(study, "r.opens")}, {_stamp(study, "r.closes")}, r.{_CARD}
        FROM {study.workspace.name_of(table, "schedule")} AS r JOIN {chosen} AS s USING ({PLACE})
    """)
    sized = study.companion(study.name, among=chosen, schedule=schedule, before=None, after=None)
    found = study.workspace.arrow(f"""
        SELECT report_card, {study.axis.sql("end_time", "TIMESTAMP")} AS "end", {", ".join(_SIZES)}
        FROM {sized} WHERE report_card IS NOT NULL AND impact IS NOT NULL ORDER BY 1, 2
    """)
    steps = {name: found[name].to_numpy() for name in found.column_names}
    return [subset(steps, steps["report_card"] == card) for card in range(len(effects))]


def _has_margins(effect: Row) -> bool:
    return (effect["opens"], effect["closes"]) != (effect["start_time"], effect["end_time"])


def _interval(effect: Row) -> str:
    return f"{signed(effect['excess_low'])} to {signed(effect['excess_high'])}"


def _describe(study: Study, measured: Quantity, effect: Row) -> str:
    when = study.axis.during(effect["opens"], effect["closes"])
    if _has_margins(effect):
        when = f"with its margins, {when}"
    lift = change(effect["observed"], effect["expected"])
    excess = f"{signed(effect['excess'])} ({counts.band_share(study)} interval {_interval(effect)})"
    verdict = f"no clear effect, at {excess}"
    if effect["clear"]:
        verdict = f"an effect of {excess}, or {lift}" if lift else f"an effect of {excess}"
    compared = against(effect["observed"], effect["expected"])
    in_all = f", and {signed(effect['impact'])} in all" if measured.form == "ratio" else ""
    return f"{effect['name'] or 'The event'} {when}: {compared}, {verdict}{in_all}"


def _cells(study: Study, measured: Quantity, effect: Row) -> dict[str, str]:
    sized = np.isfinite(effect["expected"])
    return {
        "name": effect["name"],
        "series": effect["series"].title,
        "start": study.axis.show(effect["start_time"]),
        "lasts": study.axis.length(effect["end_time"] - effect["start_time"]),
        "excess": signed(effect["excess"]),
        "interval": _interval(effect) if sized else "could not be sized",
        **measured.cells(effect),
        "p_value": probability(effect["p_value"]),
    }


def _card(study: Study, measured: Quantity, rank: int, effect: Row, bins: Rows, steps: Rows) -> Section:
    title = cards.with_series(f"{rank}. {effect['name'] or 'Scheduled event'}", effect)
    facts = [f"p = {probability(effect['p_value'])}"]
    if _has_margins(effect):
        facts.append(f"scheduled {study.axis.during(effect['start_time'], effect['end_time'])}")
    if effect["controls"] is not None and len(effect["controls"]):
        facts.append(f"controls: {listed(list(effect['controls']), _NAMED)}")
    card = Section(title, _describe(study, measured, effect), facts)
    if not (size(bins) and size(steps)):
        return card
    edges = np.append(bins["ts"], bins["end"][-1])
    start, end = bins["ts"][bins["inside"]][:1], bins["end"][bins["inside"]][-1:]
    course = Timeline(study.axis, (edges[0], edges[-1]))
    course.main_lane(measured.label, [bins["observed"], bins["expected"]], zero=measured.adds_up)
    course.shade("scheduled", start, end, GREEN, 0.12)
    course.line("without it", edges, cards.closed(bins["expected"]), BLUE, 1.6, shape="hv")
    course.line("observed", edges, cards.closed(bins["observed"]), INK, shape="hv")

    # A rate's band is in its own terms, and its impact is a total.
    weights = 1 if measured.adds_up else steps["impact"] / np.where(steps["excess"] == 0, np.nan, steps["excess"])
    times = np.append(start, steps["end"])
    low, total, high = (np.append(0, steps[name] * weights) for name in ("excess_low", "excess", "excess_high"))
    so_far = Timeline(study.axis, (times[0], times[-1]), small=True)
    so_far.lane("", 210, [low, high, np.zeros(1)])
    so_far.line("no effect", times[[0, -1]], np.zeros(2), GREY, 1, dash="dot", hoverinfo="skip", hovertemplate=None)
    so_far.band(f"{counts.band_share(study)} band", times, low, high)
    so_far.line("effect so far", times, total, INK, 2)
    built_up = Chart(so_far.figure(), f"The effect so far: {amount(total[-1])} by the end", THIRD)
    return card._replace(charts=[Chart(course.figure(), "What happened, and what would have", FULL - THIRD), built_up])
