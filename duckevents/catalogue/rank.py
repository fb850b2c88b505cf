"""Light curves, and other series without a rhythm: the rank scan."""

from dataclasses import replace
from typing import TYPE_CHECKING

from duckevents.catalogue.kinds import Choice, Integer, Number, Span
from duckevents.catalogue.roles import COUNT_NAMES, KEY_NAMES, TIME_ROLE, WEAK_COUNT_NAMES, names
from duckevents.catalogue.spec import SEED, TIME, Argument, Column, Role, ScalarFunction, Source, TableFunction
from duckevents_udfs.data.errors import UsageError

if TYPE_CHECKING:
    from duckevents_udfs.data.batch import Options

_MAX_CHUNK = 90_000  # the kernels' MAX_POINTS, which is not imported because numba is slow to load

_BRIGHTNESS = names("mag magnitude flux psf_flux psfflux magpsf pdcsap_flux sap_flux")
_VALUE = Role(
    "value",
    "value_col",
    "The measured column.",
    ("value", "y", *_BRIGHTNESS),
    (*COUNT_NAMES, *WEAK_COUNT_NAMES, *names("val measurement reading signal brightness")),
)
_ERRORS = names("err error sigma unc uncertainty")
_ERROR = Role(
    "error",
    "error_col",
    "The standard error of each value. Points with large errors count for less.",
    names("err error"),
    names("sigma unc uncertainty"),
    required=False,
)
# A table may hold both magnitudes and fluxes, each with its errors. The method takes those of the value it scans.
_OTHER_SPELLINGS = {
    "value": "",
    "y": "dy",
    "mag": "dmag e_mag magnitude_err magnitude_error",
    "flux": "dflux e_flux",
    "psf_flux": "",
    "psfflux": "",
    "magpsf": "sigmapsf",
    "pdcsap_flux": "",
    "sap_flux": "",
}
_OWN_ERRORS = tuple(
    Role(
        f"error of {value}",
        None,
        f"The standard error of {value}.",
        (f"{value}_err", f"{value}err", f"{value}_error"),
        (f"{value}_unc", *names(others)),
        required=False,
    )
    for value, others in _OTHER_SPELLINGS.items()
)
_MEASUREMENTS = Source(
    (TIME_ROLE, _VALUE, _ERROR, *_OWN_ERRORS),
    KEY_NAMES,
    content="measurements",
    ignored=(
        *_ERRORS,
        *names("dy dmag dflux e_mag e_flux sigmapsf"),
        *(f"{value}{joint}{error}" for value in _VALUE.names for joint in ("", "_") for error in _ERRORS),
    ),
)


def _check_scan(options: "Options") -> None:
    if options.max_width is not None and options.min_width > options.max_width:
        raise UsageError(f"min_width => {options.min_width} is more than max_width => {options.max_width}. Swap them.")
    if options.detrend_window is not None and options.detrend != "median":
        raise UsageError("detrend_window is the span of a running median. Add detrend => 'median', or leave it out.")
    name = "min_width" if options.max_width is None else "max_width"
    if options.chunk is not None and options.chunk < 2 * getattr(options, name):
        raise UsageError(
            f"chunk => {options.chunk} is less than twice {name}, and chunks overlap by the widest window. "
            f"Give a chunk of at least {2 * getattr(options, name)}, or a smaller {name}."
        )


_OPTIONS = (
    Argument("min_width", Integer(1, _MAX_CHUNK // 2), 1, "The fewest points in a window."),
    Argument("max_width", Integer(1, _MAX_CHUNK // 2), None, "The most; by default half the series, or of a chunk."),
    Argument(
        "direction",
        Choice("both", "high", "low"),
        "both",
        "Which events to look for. In magnitudes, 'low' is brighter.",
    ),
    Argument(
        "detrend",
        Choice("none", "linear", "robust", "median"),
        "none",
        "Takes out a trend first: a least-squares line, a line that events do not tilt, or a running median.",
    ),
    Argument(
        "max_events",
        Integer(1, 100_000),
        None,
        "The most events a series; by default 5, or one for every 500 points, and more while they stand out.",
    ),
    Argument("alpha", Number(above=0, at_most=1), 0.05, "The largest p_scan; 1 reports the best windows regardless."),
    Argument(
        "overlap",
        Number(above=0, at_most=1),
        0.75,
        "Windows from two restarts or chunks are one event if they share this much of each.",
    ),
    Argument("search", Choice("exhaustive", "powell"), "exhaustive", "'powell' is the paper's approximate search."),
    Argument("restarts", Integer(1, 1_000), 30, "Random starts of the 'powell' search."),
    Argument(
        "chunk",
        Integer(8, _MAX_CHUNK),
        None,
        "Longer series are ranked in overlapping chunks of this many points; "
        "by default 20,000, or four times max_width if that is more.",
    ),
    Argument("max_gap", Span(), None, "No window crosses a longer gap between observations."),
    Argument(
        "distribution",
        Choice("analytic", "monte_carlo"),
        "analytic",
        "'monte_carlo' estimates each event's log10_p from random windows, as a check.",
    ),
    Argument("samples", Integer(1, 10_000_000), 100_000, "Random windows an event, for 'monte_carlo'."),
    SEED,
    Argument(
        "detrend_window",
        Span(),
        None,
        "The span of the running median; by default the one that best predicts each point from its neighbours.",
    ),
)
_WINDOW = (
    Column("start_time", TIME, "The time of its first point."),
    Column("end_time", TIME, "The time of its last point."),
    Column("points", "BIGINT", "Its width in observed points."),
    Column("direction", "VARCHAR", "'high' or 'low' values."),
    Column("rank_sum", "DOUBLE", "The sum of its ranks; ties take mid-ranks."),
    Column("log10_p", "DOUBLE", "log10 of the chance of so extreme a sum in this one window, in one tail."),
    Column("p_scan", "DOUBLE", "The chance that the whole search finds as much in independent noise."),
    Column("peak_time", TIME, "The time of its extreme, after smoothing."),
    Column("amplitude", "DOUBLE", "How far that extreme is from the baseline, in the values' units."),
    Column("score", "DOUBLE", "Its amplitude against the series' own variability. Sort candidates by this."),
    Column("ranked_points", "BIGINT", "The points that it was ranked among: the series', or its chunk's."),
    Column("restarts_found", "BIGINT", "How many restarts of 'powell' ended at it; otherwise NULL."),
    Column("p_correlated", "DOUBLE", "p_scan, allowing for the series' correlated noise. Filter real data by this."),
)
_SURVEY_HELP = {
    "alpha": "The largest p_scan of the windows that compete by score. A series with none gives its least probable.",
    "max_events": "The most windows of a series that compete; the default is that of rank_scan.",
}

FUNCTIONS = (
    TableFunction(
        name="rank_scan",
        summary="Searches every window of each series for values that stay high or low. A row is an event.",
        example="WITH stars AS (FROM simulate_lightcurves(series => 50)) FROM rank_scan('stars') ORDER BY score DESC",
        source=_MEASUREMENTS,
        options=_OPTIONS,
        columns=(Column("event_id", "BIGINT", "1, 2, ... from the series' most significant."), *_WINDOW),
        run="duckevents_udfs.rank.functions:scan",
        rehearsals=(
            "FROM rank_scan('SELECT *, 1 + t % 3 AS e FROM simulate_lightcurves(series => 2)', error_col => 'e')",
            "FROM rank_scan('FROM simulate_lightcurves(series => 2)', detrend => 'median')",
        ),
        check=_check_scan,
    ),
    TableFunction(
        name="rank_survey",
        summary="Judges each series' best window against those of the other series. A row is a series.",
        example="WITH stars AS (FROM simulate_lightcurves(series => 200, event_share => 0.03)) "
        "FROM rank_survey('stars') WHERE q_value < 0.05",
        source=_MEASUREMENTS,
        options=tuple(replace(option, help=_SURVEY_HELP.get(option.name, option.help)) for option in _OPTIONS),
        columns=(
            *_WINDOW,
            Column("p_population", "DOUBLE", "The chance of so high a score in an ordinary series of this survey."),
            Column("q_value", "DOUBLE", "The false discovery rate among the series with this p_population or less."),
        ),
        run="duckevents_udfs.rank.functions:survey",
        across="duckevents_udfs.rank.population:judge",
        check=_check_scan,
    ),
    TableFunction(
        name="simulate_lightcurves",
        summary="Makes noisy light curves, some with events, with the truth beside them.",
        example="FROM simulate_lightcurves(series => 10, kind => 'microlensing') LIMIT 5",
        source=None,
        options=(
            Argument("series", Integer(1, 1_000_000), 2_000, "How many stars."),
            Argument("points", Integer(8, 10_000_000), 500, "The observations of each."),
            Argument(
                "kind",
                Choice("paper", "microlensing"),
                "paper",
                "The paper's Gaussian bumps at even times, or lensing of a flux of 100, observed in seasons.",
            ),
            Argument(
                "event_share", Number(at_least=0, at_most=1), 0.1865, "The share of stars with events: the first ones."
            ),
            Argument("noise", Number(at_least=0, at_most=1e12), 5, "The deviation of the Gaussian noise."),
            Argument("outliers", Integer(0, 10_000_000), 0, "Points a star that are five event heights too low."),
            SEED,
        ),
        columns=(
            Column("star", "INTEGER", "1, 2, ..."),
            Column("t", "DOUBLE", "The time, in days."),
            Column("flux", "DOUBLE", "The measurement."),
            Column("true_flux", "DOUBLE", "The same without noise or outliers."),
            Column("true_event", "INTEGER", "The number of the event that it is in, or NULL."),
            Column("true_peak_time", "DOUBLE", "When that event peaks."),
            Column("true_amplitude", "DOUBLE", "The flux that it adds then."),
        ),
        run="duckevents_udfs.rank.simulate:lightcurves",
    ),
    TableFunction(
        name="rank_sum_distribution",
        summary="Lists the sums that a window's ranks can have, with their analytic and Monte Carlo probabilities.",
        example="FROM rank_sum_distribution(3, 50, samples => 10000)",
        source=None,
        options=(
            Argument("width", Integer(1, 1_000_000), None, "The points in the window.", required=True),
            Argument("n", Integer(1, 1_000_000), None, "The points in the series.", required=True),
            Argument("samples", Integer(1, 10_000_000), 1_000_000, "How many random windows to draw."),
            SEED,
        ),
        columns=(
            Column("rank_sum", "BIGINT", "A possible sum."),
            Column("probability", "DOUBLE", "Its analytic probability."),
            Column("sampled", "DOUBLE", "The share of the random windows that had it."),
            Column("log10_p", "DOUBLE", "log10 of its nearer tail, itself included."),
        ),
        run="duckevents_udfs.rank.montecarlo:distribution",
    ),
    ScalarFunction(
        name="rank_sum_log10p",
        summary="log10 of the probability of a rank sum this far out, in its nearer tail.",
        example="SELECT rank_sum_log10p(19500, 20, 1000)",
        arguments=(
            Argument("rank_sum", Number(at_least=1), None, "The sum of a window's ranks.", required=True),
            Argument("width", Integer(1, 10**9), None, "The points in the window.", required=True),
            Argument("n", Integer(1, 10**9), None, "The points in the series.", required=True),
        ),
        run="duckevents_udfs.rank.wilcoxon:rank_sum_log10p",
    ),
)
