"""Counts in space and time."""

from dataclasses import replace
from typing import TYPE_CHECKING

from duckevents.catalogue.kinds import Choice, Integer, Number, Span
from duckevents.catalogue.roles import COUNT_NAMES, TIME_ROLE, WEAK_COUNT_NAMES, names
from duckevents.catalogue.spec import (
    SEED,
    TIME,
    Argument,
    Column,
    Like,
    Role,
    ScalarFunction,
    Source,
    TableFunction,
    TableName,
)
from duckevents_udfs.data.errors import UsageError

if TYPE_CHECKING:
    from duckevents_udfs.data.batch import Options

_LOCATION = Role(
    "location",
    "location_col",
    "The location column: keys of any type.",
    names(
        "location location_id loc place area area_id region region_id zip zipcode zip_code postcode postal_code "
        "county fips geoid tract district ward ccg site site_id"
    ),
    names("state province city town municipality country neighborhood neighbourhood store hospital station cell id"),
)
_COORDINATES = (
    Role("lat", "lat_col", "The latitude, in degrees.", names("lat latitude"), required=False),
    Role("lon", "lon_col", "The longitude, in degrees.", names("lon lng long longitude"), required=False),
    Role("x", "x_col", "The first coordinate on a plane.", names("x easting"), required=False),
    Role("y", "y_col", "The second.", names("y northing"), required=False),
)
# Coordinates are recognised before the count, since "y" is a usual name for both.
_PANEL = (
    _LOCATION,
    *_COORDINATES,
    Role(
        "value",
        "value_col",
        "The count column. With none, rows are counted in steps of `every`.",
        (*COUNT_NAMES, "observed"),
        WEAK_COUNT_NAMES,
        required=False,
    ),
    Role(
        "stream",
        "stream_col",
        "The column that tells data streams apart, if there are several.",
        names("stream stream_id"),
        names("syndrome"),
        required=False,
    ),
    Role(
        "baseline",
        "baseline_col",
        "The expected counts, if you have your own.",
        names("baseline"),
        names("expected"),
        required=False,
    ),
)
_POPULATION = Role("population", "population_col", "The population at risk.", names("population pop"), required=False)
_COUNTS = Source((TIME_ROLE, *_PANEL))

_STEPS = Integer(1, 1_000_000)
_LOCATIONS = Argument(
    "locations",
    TableName(roles=(*_COORDINATES, _POPULATION)),
    None,
    "A row a location: its key, in the source's location column, and lat and lon, or x and y.",
)
_EVERY = Argument("every", Span(), None, "The length of a step; inferred if left out. Finer rows are summed.")
_MAX_DURATION = Argument("max_duration", Integer(1, 10_000), 1, "The most steps that an event has lasted.")
_HISTORY = Argument("history", Integer(2, 10_000), 56, "The steps, ending with each one, that it is judged by.")
_BASELINE = Argument(
    "baseline",
    Choice("margins", "moving_average"),
    "margins",
    "How expected counts are estimated. If it is left out, a baseline column is used instead.",
)
_LATEST = Argument("latest", _STEPS, None, "Report only this many of the last steps.")
_GAMMA = (
    Argument("alpha", Number(at_least=1e-9, at_most=1e12), None, "The shape of relative risks; estimated if left out."),
    Argument("beta", Number(at_least=1e-9, at_most=1e12), None, "Their rate; estimated if left out."),
)


def _regions(max_size: int | None) -> tuple[Argument, ...]:
    return (
        _LOCATIONS,
        Argument("regions", Choice("circles", "grid"), "circles", "The shapes to search."),
        Argument("max_size", Integer(1, 1_000_000), max_size, "The most locations in a circle."),
        Argument("max_radius", Number(at_least=0), None, "The widest circle: km for lat and lon, else in x's units."),
        Argument("grid", Integer(1, 256), 16, "The cells along each side of the grid."),
        Argument("max_cells", Integer(1, 256), 8, "The most cells along each side of a rectangle."),
        Argument("zones", TableName(), None, "Your own regions instead: rows of zone and location."),
        _MAX_DURATION,
    )


_SCAN = (
    *_regions(max_size=15),
    _HISTORY,
    _LATEST,
    _BASELINE,
    Argument("prior", Number(at_least=1e-100, at_most=0.999999), 0.01, "The probability of an event at a step."),
    *_GAMMA,
    Argument("event_types", TableName(), None, "Rows of event_type, stream, effect and, optionally, prior."),
    _EVERY,
)


def _check_regions(options: "Options") -> None:
    if "zones" in options.given:
        shapes, idle = "zones", {"regions", "max_size", "max_radius", "grid", "max_cells"}
    elif options.regions == "grid":
        shapes, idle = "regions => 'grid'", {"max_size", "max_radius"}
    else:
        shapes, idle = "circles", {"grid", "max_cells"}
    if clashing := sorted(idle & options.given):
        remedy = "Pass regions => 'grid' too" if shapes == "circles" else "Leave one of them out"
        raise UsageError(f"{clashing[0]} does not apply to {shapes}. {remedy}.")


def _check_baseline(options: "Options") -> None:
    if {"baseline", "baseline_col"} <= options.given:
        raise UsageError("baseline estimates what baseline_col gives. Leave one of them out.")


def _check_scan(options: "Options") -> None:
    _check_regions(options)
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
    for role in _COORDINATES
)
_STREAM = Column("stream", Like("stream"), "The stream, if there is such a column, under its own name.")
_MEMBERS = Like("location", many=True)

_TOWN = """WITH town AS (
    SELECT DATE '2024-01-01' + d::INTEGER AS date, i AS area, i % 8 AS x, i // 8 AS y, 4 + hash(d, i) % 5 AS count
    FROM range(70) AS days(d), range(64) AS areas(i)
), cases AS (FROM inject_outbreaks(town, outbreaks => 1, max_size => 10, effect => 3))
"""

FUNCTIONS = (
    TableFunction(
        name="mbss_scan",
        summary="Gives each step the probability of each type of event, and where that event would be.",
        example=_TOWN + "FROM mbss_scan(cases) WHERE p_any > 0.5",
        source=_COUNTS,
        options=_SCAN,
        columns=(
            _TS,
            _TYPE,
            Column("posterior", "DOUBLE", "The probability that an event of this type is under way."),
            Column("p_any", "DOUBLE", "The probability of an event of any type."),
            Column("log_odds", "DOUBLE", "Its natural log odds, which still rank steps once p_any rounds to 1."),
            Column("locations", _MEMBERS, "The type's likeliest region."),
            Column("duration", "INTEGER", "The steps that the event has lasted there, this one included."),
            Column("region_posterior", "DOUBLE", "The probability of exactly this type, region and duration."),
            Column("observed", "BIGINT", "The count there, in the streams that the type affects."),
            Column("expected", "DOUBLE", "Its mean with no event."),
        ),
        run="duckevents_udfs.spatial.mbss.functions:scan",
        check=_check_scan,
    ),
    TableFunction(
        name="mbss_regions",
        summary="Lists the likeliest regions for each step and type of event.",
        example=_TOWN + "FROM mbss_regions(cases, latest => 1, top => 3)",
        source=_COUNTS,
        options=(*_SCAN, Argument("top", Integer(1, 1_000_000), 10, "How many regions for each step and type.")),
        columns=(
            _TS,
            _TYPE,
            Column("rank", "INTEGER", "1 for the likeliest region of this step and type."),
            Column("locations", _MEMBERS, "The region."),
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
        example=_TOWN + "FROM mbss_map(cases) ORDER BY posterior DESC LIMIT 5",
        source=_COUNTS,
        options=_SCAN,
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
        example=_TOWN + "FROM mbss_baselines(cases, latest => 1) LIMIT 5",
        source=_COUNTS,
        options=_SCAN,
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
        summary="Learns each event type's effects and prevalence from labelled outbreaks, for use as event_types.",
        example=_TOWN + "FROM mbss_learn(cases, labels => cases)",
        source=_COUNTS,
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
            _LOCATIONS,
            _HISTORY,
            _BASELINE,
            _EVERY,
        ),
        columns=(
            _TYPE,
            _STREAM,
            Column("effect", "DOUBLE", "The labelled counts' total over their baselines' total."),
            Column("prior", "DOUBLE", "The smoothed share of steps with this type of event."),
            Column("examples", "BIGINT", "The outbreaks learned from: distinct pairs of start and end."),
            Column("format_version", "INTEGER", "The layout of this table, for later versions to read it by."),
        ),
        run="duckevents_udfs.spatial.mbss.learning:learn",
        check=_check_baseline,
    ),
    TableFunction(
        name="inject_outbreaks",
        summary="Adds growing circular outbreaks to your counts, with the truth beside them.",
        example=_TOWN + "FROM cases WHERE true_excess > 0 LIMIT 5",
        source=_COUNTS,
        options=(
            _LOCATIONS,
            Argument("outbreaks", Integer(0, 1_000_000), None, "How many; by default 10, or as many as fit."),
            Argument("duration", Integer(1, 10_000), 7, "The steps that each lasts."),
            Argument("min_size", Integer(1, 1_000_000), 5, "The fewest locations in one."),
            Argument("max_size", Integer(1, 1_000_000), 35, "The most."),
            Argument("effect", Number(at_least=1, at_most=1e6), 2, "What one multiplies counts by, on average."),
            Argument("event_types", TableName(), None, "Rows of event_type, stream and effect; types take turns."),
            Argument("history", Integer(0, 1_000_000), 56, "The first steps, which are left alone."),
            Argument("gap", Integer(0, 1_000_000), 7, "The fewest steps between two outbreaks."),
            _EVERY,
            SEED,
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
    TableFunction(
        name="kulldorff_scan",
        summary="Finds clusters with Kulldorff's scan statistic, and gives each a Monte Carlo p-value.",
        example=_TOWN + "FROM kulldorff_scan(cases, statistic => 'permutation', max_size => 10, max_duration => 7)",
        source=Source((replace(TIME_ROLE, required=False), *_PANEL, _POPULATION)),
        options=(
            Argument(
                "statistic",
                Choice("population", "expectation", "permutation"),
                None,
                "By default the first that the columns allow: a population, a baseline, or a time.",
            ),
            *_regions(max_size=None),
            Argument("max_share", Number(above=0, at_most=1), 0.5, "A region's largest share of the expected cases."),
            Argument("replications", Integer(0, 1_000_000), 999, "Data sets drawn under the null; 0 for no p-value."),
            replace(_LATEST, default=1, help="Analyse each of this many last steps, as of that step."),
            Argument("history", _STEPS, None, "The steps in the study period; by default all so far."),
            Argument("top", Integer(1, 1_000_000), 10, "The most clusters for each step."),
            _EVERY,
            SEED,
        ),
        columns=(
            Column("cluster", "INTEGER", "1 for a step's most likely cluster. Later ones share no location with it."),
            Column("locations", _MEMBERS, "Its locations."),
            Column("start_time", TIME, "The start of its first step; NULL with no time column."),
            Column("end_time", TIME, "The end of its last step, which is the step analysed."),
            Column("observed", "BIGINT", "Its count, in the streams that have an excess there."),
            Column("expected", "DOUBLE", "The mean of that count under the null."),
            Column("llr", "DOUBLE", "The natural log likelihood ratio, summed over those streams."),
            Column("p_value", "DOUBLE", "The chance under the null that some region scores as high."),
        ),
        run="duckevents_udfs.spatial.kulldorff.functions:scan",
        check=_check_regions,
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
