"""Incidents in a table with dimensions."""

from dataclasses import replace

from duckevents.catalogue.kinds import Choice, Instant, Integer, Number, Span, Zone
from duckevents.catalogue.metrics import METRIC
from duckevents.catalogue.roles import COUNT_NAMES, TIME_ROLE
from duckevents.catalogue.spec import (
    DIMENSIONS,
    SEED,
    TIME,
    Argument,
    Column,
    CountryOrTable,
    OwnColumns,
    Role,
    Source,
    TableFunction,
    TableName,
)
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError

_MOST_DIMENSIONS = 16

_VALUE = Role(
    "value",
    "value_col",
    "A column to sum. With neither it nor a metric, rows are counted.",
    COUNT_NAMES,
    required=False,
)
_SOURCE = Source((DIMENSIONS, TIME_ROLE, _VALUE))

_SHARED = (
    replace(METRIC, help="A sum, count, average or ratio of sums over the source's rows, such as 'avg(delay)'."),
    Argument("every", Span(), "1 day", "The bin width."),
    Argument("max_depth", Integer(1, 6), 3, "The most dimensions that a segment may hold to a value."),
    Argument("direction", Choice("both", "surge", "drop"), "both", "Which changes to give."),
    Argument(
        "period",
        Span("auto", "none"),
        "auto",
        "The cycle that the metric follows. 'auto' is the week, the day in short data, and the year for months.",
    ),
    Argument(
        "holidays", CountryOrTable(), None, "Days that teach nothing, and on which the whole table may change freely."
    ),
    Argument("tz", Zone(), None, "The zone whose days the bins follow; by default the connection's."),
    Argument("until", Instant(), None, "How far the data should reach. Bins that end after it are left out."),
)
_MAX_DURATION = Argument(
    "max_duration", Span(), None, "A longer change is a shift. By default 14 bins, or a week if that is longer."
)

_SEGMENT = Column("segment", "VARCHAR", "A condition to paste into a WHERE; true for the whole table.")
_INCIDENT = (
    Column("start_time", TIME, "The start of its first bin."),
    Column("end_time", TIME, "The end of its last bin; for a shift, of the bins that showed it."),
    _SEGMENT,
    Column("direction", "VARCHAR", "'surge' or 'drop'."),
    Column("observed", "BIGINT", "The metric in that segment and time.", amount=True),
    Column("expected", "DOUBLE", "What it would normally have been."),
    Column("excess", "DOUBLE", "observed - expected."),
    Column("impact", "DOUBLE", "The excess as a total, such as extra cancellations where the metric is their rate."),
    Column("share", "DOUBLE", "The segment's share of all the table's rows."),
    Column("score", "DOUBLE", "The log likelihood ratio, less the logarithm of the number of segments like it."),
    Column("kind", "VARCHAR", "'event', or 'shift' for a lasting change."),
)

_ORDERS = "WITH orders AS (FROM simulate_orders())"
_ORDER_DIMENSIONS = "dimensions => ['region', 'product', 'channel']"


def _check(options: Options) -> None:
    if not options.dimensions or len(options.dimensions) > _MOST_DIMENSIONS:
        raise UsageError(
            f"dimensions must name 1 to {_MOST_DIMENSIONS} columns, whose values make the segments. "
            "Pass dimensions => ['region', 'product'], for example."
        )
    if both := {name.lower() for name in options.dimensions} & {name.lower() for name in options.by}:
        raise UsageError(f'column "{min(both)}" is given two jobs, in dimensions and in by. Leave it out of one.')
    if not options.metric.additive:
        raise UsageError(
            f"the metric {options.metric.text} does not add up over segments, as distinct counts and quantiles do not. "
            "Give a sum, a count, an average or a ratio of sums. To count distinct things, first make a row of each."
        )


def _check_monitor(options: Options) -> None:
    _check(options)
    if options.since is None:
        raise UsageError("since is required. Give the time from which to raise incidents; earlier rows are history.")


FUNCTIONS = (
    TableFunction(
        name="subset_scan",
        summary="Finds what happened in a table, and in which segment. A row is an incident.",
        example=f"{_ORDERS} FROM subset_scan('orders', {_ORDER_DIMENSIONS})",
        source=_SOURCE,
        options=(
            *_SHARED,
            _MAX_DURATION,
            Argument("top", Integer(1, 1000), None, "How many incidents to give. Left out, those that stand out."),
        ),
        columns=(Column("incident_id", "BIGINT", "1, 2, ... from the strongest."), *_INCIDENT),
        run="duckevents_udfs.subsets.functions:subset_scan",
        check=_check,
    ),
    TableFunction(
        name="explain_events",
        summary="Names the segments of a table that explain known events. A row is one cause of one event.",
        example=(
            f"{_ORDERS}, events AS (SELECT min(ts) AS start_time, max(ts) AS end_time FROM orders "
            "WHERE true_segment IS NOT NULL GROUP BY true_segment) "
            f"FROM explain_events('events', 'orders', {_ORDER_DIMENSIONS})"
        ),
        leading=(
            Argument(
                "events", TableName(), None, "Rows of start_time and end_time, and direction if known.", required=True
            ),
        ),
        source=_SOURCE,
        options=(*_SHARED, Argument("top", Integer(1, 100), 3, "The most segments to give for an event.")),
        columns=(
            Column("events", OwnColumns("events"), "The event's own columns."),
            Column("rank", "BIGINT", "1, 2, ... Each explains what the earlier ones leave. NULL if nothing does."),
            _SEGMENT,
            Column("segment_observed", "BIGINT", "The metric in that segment during the event.", amount=True),
            Column("segment_expected", "DOUBLE", "What it would normally have been."),
            Column("segment_impact", "DOUBLE", "The difference, as a total."),
            Column("explained", "DOUBLE", "The share of the whole table's change that it adds to the earlier ranks."),
            Column("segment_score", "DOUBLE", "As the score of subset_scan. Under about 3 it may well be chance."),
        ),
        run="duckevents_udfs.subsets.functions:explain_events",
        check=_check,
    ),
    TableFunction(
        name="subset_monitor",
        summary="Raises incidents in a table's segments from the past alone, under one budget. A row is an incident.",
        example=f"{_ORDERS} FROM subset_monitor('orders', {_ORDER_DIMENSIONS}, since => '2024-02-12')",
        source=_SOURCE,
        options=(
            Argument("since", Instant(), None, "The time from which to raise incidents. Keep it the same each night."),
            Argument("incidents_per_year", Number(at_least=0.01, at_most=10_000), 26, "The whole table's budget."),
            Argument("mute", TableName(), None, "Rows of start_time and end_time that raise and teach nothing."),
            *_SHARED,
            _MAX_DURATION,
        ),
        columns=(
            Column("incident_id", "BIGINT", "1, 2, ... in the order raised."),
            *_INCIDENT,
            Column("detected_at", TIME, "The start of the bin that raised it."),
            Column("ongoing", "BOOLEAN", "Whether it reaches the last bin."),
            Column("judged_until", TIME, "The end of the last bin that was judged, to tell which incidents are new."),
        ),
        run="duckevents_udfs.subsets.functions:subset_monitor",
        check=_check_monitor,
    ),
    TableFunction(
        name="simulate_orders",
        summary="Makes orders with a weekly rhythm, and incidents in some of their segments. A row is an order.",
        example="FROM simulate_orders(days => 7)",
        source=None,
        options=(
            Argument("days", Integer(1, 10_000), 112, "How many days, from 2024-01-01."),
            Argument("orders_per_day", Integer(1, 1_000_000), 500, "The mean number of orders."),
            Argument("incidents", Integer(0, 1000), 3, "How many to plant, of 1 to 4 days each."),
            Argument("lift", Number(at_least=-1, at_most=100), 2, "The change in their orders: 1 doubles them."),
            SEED,
        ),
        columns=(
            Column("ts", "TIMESTAMP", "When it was placed."),
            Column("region", "VARCHAR", "One of five."),
            Column("product", "VARCHAR", "One of six."),
            Column("channel", "VARCHAR", "One of three."),
            Column("revenue", "DOUBLE", "Its amount."),
            Column("true_segment", "VARCHAR", "The segment of the incident that it is in; NULL if none."),
        ),
        run="duckevents_udfs.subsets.simulate:simulate_orders",
        keyed=False,
    ),
)
