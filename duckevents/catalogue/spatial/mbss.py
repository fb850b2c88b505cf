"""The multivariate Bayesian scan, with its learning and its simulator."""

from typing import TYPE_CHECKING

from duckevents.catalogue.kinds import Choice, Flag, Integer, Number
from duckevents.catalogue.spatial.panel import (
    CALIBRATE,
    COORDINATES,
    COUNTS,
    EVERY,
    LATEST,
    LOCATIONS,
    MEMBERS,
    MISSING,
    TOWN,
    check_regions,
    region_arguments,
)
from duckevents.catalogue.spec import (
    SEED,
    TIME,
    Argument,
    Column,
    Like,
    Role,
    ScalarFunction,
    TableFunction,
    TableName,
)
from duckevents_udfs.data.errors import UsageError

if TYPE_CHECKING:
    from duckevents_udfs.data.batch import Options

_HISTORY = Argument("history", Integer(2, 10_000), 56, "The steps, ending with each one, that it is judged by.")
_BASELINE = Argument(
    "baseline",
    Choice("margins", "moving_average"),
    "margins",
    "How expected counts are estimated. If it is left out, a baseline column is used instead.",
)
_WEEKDAYS = Argument(
    "weekdays",
    Flag(),
    None,
    "Whether baselines learn each location's own weekly pattern, where one is clear; by default they do.",
)
_GAMMA = (
    Argument("alpha", Number(at_least=1e-9, at_most=1e12), None, "The shape of relative risks; estimated if left out."),
    Argument("beta", Number(at_least=1e-9, at_most=1e12), None, "Their rate; estimated if left out."),
)


_SCAN = (
    *region_arguments(max_size=15),
    _HISTORY,
    LATEST,
    _BASELINE,
    Argument("prior", Number(at_least=1e-100, at_most=0.999999), 0.01, "The probability of an event at a step."),
    *_GAMMA,
    Argument(
        "event_types",
        TableName(),
        None,
        "Rows of event_type, stream, effect and, optionally, the priors that mbss_learn gives.",
    ),
    EVERY,
    MISSING,
    _WEEKDAYS,
)
_MAGNITUDES = Argument(
    "magnitudes",
    Choice("wide", "paper"),
    "wide",
    "The prior of an event's size. The paper's stops at four times a type's rise; 'wide' allows explosive events.",
)


def _check_baseline(options: "Options") -> None:
    if {"baseline", "baseline_col"} <= options.given:
        raise UsageError("baseline estimates what baseline_col gives. Leave one of them out.")


def _check_scan(options: "Options") -> None:
    check_regions(options)
    _check_baseline(options)


def _check_injection(options: "Options") -> None:
    if {"min_size", "max_size"} <= options.given and options.min_size > options.max_size:
        raise UsageError("min_size is over max_size. Swap them.")
    if {"effect", "event_types"} <= options.given:
        raise UsageError("event_types has effects of its own. Leave out effect.")


_TS = Column("ts", TIME, "The step.")
_TYPE = Column("event_type", "VARCHAR", "The kind of event.")
_PLACE = Column("location", Like("location"), "The location, under its own name.")
_POSITION = tuple(
    Column(role.name, Like(role.name, "locations", "DOUBLE"), "This coordinate, if there is one, under its own name.")
    for role in COORDINATES
)
_STREAM = Column("stream", Like("stream"), "The stream, if there is such a column, under its own name.")

FUNCTIONS = (
    TableFunction(
        name="mbss_scan",
        summary="Gives each step the probability of each type of event, and where that event would be.",
        example=TOWN + "FROM mbss_scan('cases') WHERE p_any > 0.5",
        source=COUNTS,
        options=(*_SCAN, CALIBRATE, _MAGNITUDES),
        columns=(
            _TS,
            _TYPE,
            Column("posterior", "DOUBLE", "The probability that an event of this type is under way."),
            Column("p_any", "DOUBLE", "The probability of an event of any type."),
            Column("log_odds", "DOUBLE", "Its natural log odds, which still rank steps once p_any rounds to 1."),
            Column("locations", MEMBERS, "The type's likeliest region."),
            Column("duration", "INTEGER", "The steps that the event has lasted there, this one included."),
            Column("region_posterior", "DOUBLE", "The probability of exactly this type, region and duration."),
            Column("observed", "BIGINT", "The count there, in the streams that the type affects."),
            Column("expected", "DOUBLE", "Its mean with no event."),
            Column(
                "p_empirical", "DOUBLE", "The rank of log_odds among earlier steps', as a p-value; NULL with under 29."
            ),
        ),
        run="duckevents_udfs.spatial.mbss.functions:scan",
        check=_check_scan,
    ),
    TableFunction(
        name="mbss_regions",
        summary="Lists the likeliest regions for each step and type of event.",
        example=TOWN + "FROM mbss_regions('cases', latest => 1, top => 3)",
        source=COUNTS,
        options=(
            *_SCAN,
            Argument("top", Integer(1, 1_000_000), 10, "How many regions for each step and type."),
            _MAGNITUDES,
        ),
        columns=(
            _TS,
            _TYPE,
            Column("rank", "INTEGER", "1 for the likeliest region of this step and type."),
            Column("locations", MEMBERS, "The region."),
            Column("duration", "INTEGER", "The steps that the event has lasted there, this one included."),
            Column("posterior", "DOUBLE", "The probability of exactly this type, region and duration."),
            Column("log_likelihood_ratio", "DOUBLE", "The natural log of its likelihood over that of no event."),
        ),
        run="duckevents_udfs.spatial.mbss.functions:regions",
        check=_check_scan,
    ),
    TableFunction(
        name="mbss_map",
        summary="Gives each location the probability that it is in an event, for each step and type.",
        example=TOWN + "FROM mbss_map('cases') ORDER BY posterior DESC LIMIT 5",
        source=COUNTS,
        options=(*_SCAN, _MAGNITUDES),
        columns=(
            _TS,
            _TYPE,
            _PLACE,
            *_POSITION,
            Column("posterior", "DOUBLE", "The probability that an event of this type covers the location."),
        ),
        run="duckevents_udfs.spatial.mbss.functions:posterior_map",
        check=_check_scan,
    ),
    TableFunction(
        name="mbss_baselines",
        summary="Shows what the scan expects of each step, location and stream. It takes the scan's arguments.",
        example=TOWN + "FROM mbss_baselines('cases', latest => 1) LIMIT 5",
        source=COUNTS,
        options=(*_SCAN, CALIBRATE, _MAGNITUDES),
        columns=(
            _TS,
            _PLACE,
            _STREAM,
            Column("observed", "BIGINT", "The count; NULL if unobserved."),
            Column("baseline", "DOUBLE", "Its baseline; NULL if nothing was observed to rest one on."),
            Column("alpha", "DOUBLE", "The shape of the stream's relative risks; 1e6 stands for Poisson counts."),
            Column("beta", "DOUBLE", "Their rate. With no event the mean count is baseline * alpha / beta."),
        ),
        run="duckevents_udfs.spatial.mbss.functions:expectations",
        check=_check_scan,
    ),
    TableFunction(
        name="mbss_learn",
        summary="Learns event types from labelled outbreaks: each one's effects, prevalence, size and season.",
        example=TOWN + "FROM mbss_learn('cases', labels => 'cases')",
        source=COUNTS,
        options=(
            Argument(
                "labels",
                TableName(
                    roles=tuple(
                        Role(name, None, "", (name,), (f"true_{name}",))
                        for name in ("event_type", "start_time", "end_time")
                    )
                ),
                None,
                "Rows of event_type, start_time, end_time (exclusive) and location; or inject_outbreaks' result.",
                required=True,
            ),
            LOCATIONS,
            _HISTORY,
            _BASELINE,
            EVERY,
            MISSING,
            _WEEKDAYS,
        ),
        columns=(
            _TYPE,
            _STREAM,
            Column("effect", "DOUBLE", "The labelled counts' total over their baselines' total."),
            Column("prior", "DOUBLE", "The smoothed share of steps with this type of event."),
            Column("examples", "BIGINT", "The outbreaks learned from: distinct pairs of start and end."),
            Column("format_version", "INTEGER", "The layout of this table, for later versions to read it by."),
            Column(
                "size_prior", "DOUBLE[]", "The chance that it covers 1, 2, ... locations; the rest is for any region."
            ),
            Column(
                "month_factors",
                "DOUBLE[]",
                "What each month, from January, multiplies its odds by; NULL without dates.",
            ),
        ),
        run="duckevents_udfs.spatial.mbss.learning:learn",
        check=_check_baseline,
    ),
    TableFunction(
        name="inject_outbreaks",
        summary="Adds growing circular outbreaks to your counts, with the truth beside them.",
        example=TOWN + "FROM cases WHERE true_excess > 0 LIMIT 5",
        source=COUNTS,
        options=(
            LOCATIONS,
            Argument("outbreaks", Integer(0, 1_000_000), None, "How many; by default 10, or as many as fit."),
            Argument("duration", Integer(1, 10_000), 7, "The steps that each lasts."),
            Argument("min_size", Integer(1, 1_000_000), 5, "The fewest locations in one."),
            Argument("max_size", Integer(1, 1_000_000), 35, "The most."),
            Argument("effect", Number(at_least=1, at_most=1e6), 2, "What one multiplies counts by, on average."),
            Argument("event_types", TableName(), None, "Rows of event_type, stream and effect; types take turns."),
            Argument("history", Integer(0, 1_000_000), 56, "The first steps, which are left alone."),
            Argument("gap", Integer(0, 1_000_000), 7, "The fewest steps between two outbreaks."),
            EVERY,
            SEED,
            MISSING,
        ),
        columns=(
            _TS,
            _PLACE,
            *_POSITION,
            _STREAM,
            Column("count", "BIGINT", "The count, with the outbreak's cases; NULL if unobserved."),
            Column("baseline", Like("baseline", stored="DOUBLE"), "The source's baseline, if it has one."),
            Column("true_outbreak", "INTEGER", "The number of the outbreak at this step and location, or NULL."),
            Column("true_event_type", "VARCHAR", "Its type."),
            Column("true_start_time", TIME, "The start of its first step."),
            Column("true_end_time", TIME, "The end of its last step."),
            Column("true_excess", "BIGINT", "The cases that it added here."),
        ),
        run="duckevents_udfs.spatial.mbss.simulate:inject",
        check=_check_injection,
    ),
    ScalarFunction(
        name="mbss_llr",
        summary="The natural log likelihood ratio of one count, if an event multiplies its mean by the effect.",
        example="SELECT mbss_llr(30, 20, 1.5, 50, 50)",
        arguments=(
            Argument("count", Number(at_least=0), None, "The count.", required=True),
            Argument("baseline", Number(at_least=0), None, "Its baseline.", required=True),
            Argument("effect", Number(above=0), None, "The multiplier.", required=True),
            Argument("alpha", Number(above=0), None, "The shape of the relative risk.", required=True),
            Argument("beta", Number(above=0), None, "Its rate.", required=True),
        ),
        run="duckevents_udfs.spatial.mbss.likelihood:mbss_llr",
    ),
)
