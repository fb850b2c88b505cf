"""Kulldorff's scan."""

from dataclasses import replace
from typing import TYPE_CHECKING

from duckevents.catalogue.kinds import Choice, Flag, Integer, Number
from duckevents.catalogue.roles import COUNT_NAMES, TIME_ROLE, WEAK_COUNT_NAMES, names
from duckevents.catalogue.spatial.panel import (
    CALIBRATE,
    EVERY,
    LATEST,
    MEMBERS,
    MISSING,
    PANEL,
    POPULATION,
    STEPS,
    TOWN,
    check_regions,
    region_arguments,
)
from duckevents.catalogue.spec import (
    SEED,
    TIME,
    Argument,
    Column,
    Role,
    Source,
    TableFunction,
    TableName,
)
from duckevents_udfs.data.errors import UsageError

if TYPE_CHECKING:
    from duckevents_udfs.data.batch import Options

_MOST_CONNECTED = 62  # the bits that the kernel has for a set

_LOCATION = replace(
    PANEL[0], help="The location column. With none, each pair of coordinates is a location.", required=False
)
_CONTROLS = Role("controls", "controls_col", "The controls, for 'bernoulli'.", names("controls"), required=False)
_ADJUST_FOR = Role(
    "adjust_for",
    "adjust_for",
    "Columns of categories, such as age group, that may each have their own rate.",
    (),
    required=False,
    many=True,
)
_CONTROL_COUNTS = Role("controls", None, "", names("controls control"), (*COUNT_NAMES, *WEAK_COUNT_NAMES))
_CENSUS = Role("population", None, "", POPULATION.names)


def _check(options: "Options") -> None:
    check_regions(options)
    if options.regions == "connected" and options.neighbours is None:
        raise UsageError("regions => 'connected' needs the pairs that touch. Pass neighbours => 'a table of them'.")
    if options.regions != "connected" and options.neighbours is not None:
        raise UsageError("neighbours is only for connected regions. Pass regions => 'connected' too.")
    if options.regions == "connected" and (options.max_size or 0) > _MOST_CONNECTED:
        raise UsageError(f"max_size is at most {_MOST_CONNECTED} for connected regions. Pass a smaller one.")
    for name in ("population", "controls"):
        if {name, f"{name}_col"} <= options.given:
            raise UsageError(f"{name} and {name}_col give the same thing. Leave one of them out.")
    has_controls = options.given & {"controls", "controls_col"}
    if has_controls and options.statistic not in (None, "bernoulli"):
        raise UsageError(f"statistic => '{options.statistic}' has no use for controls. Leave one of them out.")
    if "population" in options.given and (has_controls or options.statistic not in (None, "population")):
        raise UsageError("population is only for statistic => 'population', with no controls. Leave it out.")
    if options.retrospective and (options.latest > 1 or options.calibrate):
        raise UsageError("a retrospective scan is one analysis of all steps. Leave out latest and calibrate.")


FUNCTIONS = (
    TableFunction(
        name="kulldorff_scan",
        summary="Finds clusters with Kulldorff's scan statistic, and gives each a Monte Carlo p-value.",
        example=TOWN + "FROM kulldorff_scan('cases', statistic => 'permutation', max_size => 10, max_duration => 7)",
        source=Source(
            (replace(TIME_ROLE, required=False), _LOCATION, *PANEL[1:], POPULATION, _CONTROLS, _ADJUST_FOR),
            content="panel",
        ),
        options=(
            Argument(
                "statistic",
                Choice("population", "expectation", "permutation", "bernoulli"),
                None,
                "By default 'bernoulli' if controls are passed, else the first that the columns allow: a population, "
                "a baseline, or a time.",
            ),
            *region_arguments(None, "connected"),
            Argument("max_share", Number(above=0, at_most=1), 0.5, "A region's largest share of the expected cases."),
            Argument("replications", Integer(0, 1_000_000), 999, "Data sets drawn under the null; 0 for no p-value."),
            replace(LATEST, default=1, help="Analyse each of this many last steps, as of that step."),
            Argument("history", STEPS, None, "The steps in the study period; by default all so far."),
            Argument("top", Integer(1, 1_000_000), 10, "The most clusters for each step."),
            EVERY,
            SEED,
            Argument(
                "retrospective",
                Flag(),
                False,
                "Let clusters start and end at any step. max_duration is then half the study period, unless given.",
            ),
            Argument("direction", Choice("high", "low", "both"), "high", "The rates to seek."),
            Argument(
                "population",
                TableName(roles=(_CENSUS,)),
                None,
                "Rows of location and population, with a year or date if it changes, and any adjust_for columns.",
            ),
            Argument(
                "controls",
                TableName(roles=(_CONTROL_COUNTS,)),
                None,
                "Rows of location and controls, with the source's time and adjust_for columns.",
            ),
            Argument(
                "weekdays",
                Flag(),
                None,
                "Allow for each location's weekly pattern. By default, if some report next to nothing on a weekday.",
            ),
            MISSING,
            CALIBRATE,
            Argument(
                "neighbours",
                TableName(),
                None,
                "For 'connected' regions: two columns, with a row for each pair of locations that touch. "
                "A region lies among one location's max_size nearest, by default 15.",
            ),
        ),
        columns=(
            Column("cluster", "INTEGER", "1 for a step's most likely cluster. Later ones share no location with it."),
            Column("locations", MEMBERS, "Its locations."),
            Column("start_time", TIME, "The start of its first step; NULL with no time column."),
            Column("end_time", TIME, "The end of its last step: the step analysed, unless retrospective."),
            Column("observed", "BIGINT", "Its count, in the streams that depart from the null there."),
            Column("expected", "DOUBLE", "The mean of that count under the null."),
            Column("llr", "DOUBLE", "The natural log likelihood ratio, summed over those streams."),
            Column("p_value", "DOUBLE", "The chance under the null that some region scores as high."),
            Column(
                "p_empirical", "DOUBLE", "The rank of llr among earlier steps' best, as a p-value; NULL with under 29."
            ),
            Column(
                "relative_risk",
                "DOUBLE",
                "Observed over expected inside it, divided by the same outside; NULL if no case is outside.",
            ),
            Column(
                "recurrence_interval",
                "DOUBLE",
                "1 / p_value: the steps between such clusters under the null. Prospective scans only.",
            ),
            Column(
                "centre",
                "VARCHAR",
                "The key of the location at the centre of its circle, as text; NULL for other shapes.",
            ),
            Column("radius", "DOUBLE", "From there to its farthest location: km for lat and lon, else in x's units."),
        ),
        run="duckevents_udfs.spatial.kulldorff.functions:scan",
        check=_check,
        rehearsals=(
            TOWN + "FROM kulldorff_scan('cases', regions => 'connected', max_size => 3, replications => 9, "
            "neighbours => 'SELECT range AS a, range + 1 AS b FROM range(63)')",
        ),
    ),
)
