"""The columns and arguments that both scans take."""

from typing import TYPE_CHECKING

from duckevents.catalogue.kinds import Choice, Integer, Number, Span
from duckevents.catalogue.roles import COUNT_NAMES, TIME_ROLE, WEAK_COUNT_NAMES, names
from duckevents.catalogue.spec import (
    Argument,
    Like,
    Role,
    Source,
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
COORDINATES = (
    Role("lat", "lat_col", "The latitude, in degrees.", names("lat latitude"), required=False),
    Role("lon", "lon_col", "The longitude, in degrees.", names("lon lng long longitude"), required=False),
    Role("x", "x_col", "The first coordinate on a plane.", names("x easting"), required=False),
    Role("y", "y_col", "The second.", names("y northing"), required=False),
)
# Coordinates are recognised before the count, since "y" is a usual name for both.
PANEL = (
    _LOCATION,
    *COORDINATES,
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
POPULATION = Role("population", "population_col", "The population at risk.", names("population pop"), required=False)
COUNTS = Source((TIME_ROLE, *PANEL), content="panel")

STEPS = Integer(1, 1_000_000)
LOCATIONS = Argument(
    "locations",
    TableName(roles=(*COORDINATES, POPULATION)),
    None,
    "A row a location: its key, in the source's location column, and lat and lon, or x and y.",
)
EVERY = Argument("every", Span(), None, "The length of a step; inferred if left out. Finer rows are summed.")
_MAX_DURATION = Argument("max_duration", Integer(1, 10_000), 1, "The most steps that an event has lasted.")
LATEST = Argument("latest", STEPS, None, "Report only this many of the last steps.")
MISSING = Argument(
    "missing", Choice("zero", "unknown"), "zero", "What a location with no row at a step had: no cases, or no report."
)
CALIBRATE = Argument(
    "calibrate",
    Integer(0, 100_000),
    None,
    "Rank each step among this many before it, for p_empirical, scanning them if need be. "
    "By default, among up to 364 that the call scans anyway.",
)
MEMBERS = Like("location", many=True)

TOWN = """WITH town AS (
    SELECT DATE '2024-01-01' + d::INTEGER AS date, i AS area, i % 8 AS x, i // 8 AS y, 4 + hash(d, i) % 5 AS count
    FROM range(70) AS days(d), range(64) AS areas(i)
), cases AS (FROM inject_outbreaks('town', outbreaks => 1, max_size => 10, effect => 3))
"""


def region_arguments(max_size: int | None, *more_shapes: str) -> tuple[Argument, ...]:
    """The arguments that say which regions and durations are searched."""
    return (
        LOCATIONS,
        Argument("regions", Choice("circles", "grid", *more_shapes), "circles", "The shapes to search."),
        Argument("max_size", Integer(1, 1_000_000), max_size, "The most locations in a circle."),
        Argument("max_radius", Number(at_least=0), None, "The widest circle: km for lat and lon, else in x's units."),
        Argument("grid", Integer(1, 256), 16, "The cells along each side of the grid."),
        Argument("max_cells", Integer(1, 256), 8, "The most cells along each side of a rectangle."),
        Argument("zones", TableName(), None, "Your own regions instead: rows of zone and location."),
        _MAX_DURATION,
    )


def check_regions(options: "Options") -> None:
    """Refuse an argument that belongs to another shape of region."""
    if "zones" in options.given:
        shapes, idle = "zones", {"regions", "max_size", "max_radius", "grid", "max_cells"}
    elif options.regions == "grid":
        shapes, idle = "regions => 'grid'", {"max_size", "max_radius"}
    elif options.regions == "connected":
        shapes, idle = "regions => 'connected'", {"grid", "max_cells"}
    else:
        shapes, idle = "circles", {"grid", "max_cells"}
    if clashing := sorted(idle & options.given):
        remedy = "Pass regions => 'grid' too" if shapes == "circles" else "Leave one of them out"
        raise UsageError(f"{clashing[0]} does not apply to {shapes}. {remedy}.")
