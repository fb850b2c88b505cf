"""Event times: when did the rate change?"""

from typing import Any

from duckevents.catalogue.kinds import Choice, Flag, Instant, Integer, ListOf, Number, Span, Zone
from duckevents.catalogue.roles import TIME_ROLE, names
from duckevents.catalogue.spec import SEED, TIME, Argument, Column, Role, Source, TableFunction, TableName
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.limits import MAX_ROWS, require_rows

_MAX_PIECES = 10_000

# Not "weight" or "value": on a row that is one event, those are more often a measurement of it.
_WEIGHT = Role(
    "weight",
    "weight_col",
    "How many events each row stands for, zero included. With none, a row is one event.",
    names("count counts cnt count_star()"),
    required=False,
)
# Only their values can tell whether these are weights: see intensity/count_columns.py.
POSSIBLE_COUNTS = names("y value n total cases")
_POSSIBLE_WEIGHTS = tuple(
    Role(name, None, "The weight, if it holds one whole number for each bin of a grid.", (name,), required=False)
    for name in POSSIBLE_COUNTS
)
_EVENTS = Source((TIME_ROLE, _WEIGHT, *_POSSIBLE_WEIGHTS), content="events")


class _Dispersion:
    words = ("auto",)
    number = Number(at_least=0.001, at_most=1e15)
    label = f"'auto', or {number.label}"

    def parse(self, value: Any) -> str | float:
        return "auto" if str(value).lower() == "auto" else self.number.parse(value)


_MODEL = (
    Argument(
        "dispersion",
        _Dispersion(),
        "auto",
        "The variance of counts over their mean, at a steady rate; 1 is the paper's Poisson model.",
    ),
    Argument(
        "period", Choice("auto", "none", "day", "week"), "auto", "The rhythm that is expected, and so is no change."
    ),
    Argument("exclude", TableName(), None, "Rows of start_time and end_time between which nothing was observed."),
    Argument("tz", Zone(), None, "The zone whose days the rhythm follows; by default the connection's."),
)
_PLAIN = "Without dispersion or period, giving this selects the paper's Poisson model."

_AXIS = (
    Argument("start_time", Instant(), None, "When observation began; by default the first row's time."),
    Argument("end_time", Instant(), None, "When it ended; by default the last row's time."),
    Argument("unit", Span(), None, "Rates are per this long: one day by default, or 1 on a numeric axis."),
    Argument(
        "resolution",
        Span(zero=True),
        None,
        "The width of the bin that a time stands for; 0 for exact times. Inferred where ties are common.",
    ),
)
_PENALTY = Argument(
    "penalty",
    Number(at_least=0, at_most=1e18),
    None,
    f"The score that a change must reach. The default splits about 4% of constant-rate series. {_PLAIN}",
)
_SEARCH = (
    Argument("method", Choice("exact", "heuristic", "regular", "greedy"), "exact", "How changes are searched for."),
    Argument(
        "candidates",
        Integer(1, 1_000_000_000),
        None,
        "How many times 'heuristic' and 'regular' consider; by default 5% of them, and at least 1,000.",
    ),
    Argument("min_events", Integer(0, 2**53), None, "The fewest events that a piece may hold."),
    Argument("min_duration", Span(zero=True), None, "The shortest that a piece may be."),
)
_SAMPLER = (
    Argument(
        "iterations",
        Integer(10, 1_000_000_000),
        None,
        "Steps that each chain keeps; by default 10,000 a piece, and more while the chains disagree.",
    ),
    Argument("burn_in", Integer(0, 1_000_000_000), None, "Steps discarded first; by default a quarter as many."),
    Argument("chains", Integer(1, 64), 4, "How many chains are run and compared."),
    Argument(
        "prior_pieces",
        Number(at_least=1.001, at_most=100_000),
        None,
        "The prior mean number of pieces; by default that of the exact solution, and at least 2.",
    ),
    Argument("prior_rate", Number(above=0), None, "The prior mean of a piece's rate; fitted by default."),
    Argument(
        "prior_shape",
        Number(at_least=0.01, at_most=1e6),
        None,
        "The shape of its Gamma prior, where smaller is vaguer; fitted by default, up to 1.",
    ),
    Argument("prior_only", Flag(), False, "Switches the likelihood off, to show what the prior alone says."),
    *_AXIS,
    SEED,
    *_MODEL,
)


def _check_search(options: Options) -> None:
    if options.candidates is not None and options.method not in ("heuristic", "regular"):
        raise UsageError(f"method '{options.method}' takes no candidates. Pass method => 'heuristic' or 'regular'.")


def _check_segment(options: Options) -> None:
    _check_search(options)
    if options.pieces is not None and options.penalty is not None:
        raise UsageError("pieces and penalty each set the number of pieces. Give one of them.")
    if options.pieces and options.candidates and options.pieces > options.candidates + 1:
        raise UsageError(f"{options.pieces} pieces need at least {options.pieces - 1} candidates. Give more.")


def _check_simulation(options: Options) -> None:
    require_rows(options.events * options.series, "Lower events or series.")
    if options.rates is not None and (not options.rates or options.shape != "steps" or options.pieces):
        raise UsageError("rates sets the pieces by itself. Give at least one rate, and leave out shape and pieces.")
    if options.pieces and options.shape in ("constant", "ramp"):
        raise UsageError(f"shape '{options.shape}' takes no pieces. Pass shape => 'steps' or 'staircase'.")
    if (options.pieces or len(options.rates or ())) > options.events:
        raise UsageError("there are more pieces than events. Raise events.")


_EXAMPLE = "WITH events AS (FROM simulate_events(events => 3000, rates => [2, 6, 3]))"

FUNCTIONS = (
    TableFunction(
        name="intensity_segment",
        summary="Finds the times at which the rate of events changed. A row is a piece with one rate.",
        example=f"{_EXAMPLE} FROM intensity_segment('events')",
        source=_EVENTS,
        options=(
            Argument(
                "pieces", Integer(1, _MAX_PIECES), None, f"How many pieces; by default the penalty decides. {_PLAIN}"
            ),
            _PENALTY,
            *_SEARCH,
            *_AXIS,
            *_MODEL,
        ),
        columns=(
            Column("piece", "BIGINT", "1, 2, ... in order of time within the series."),
            Column("start_time", TIME, "Its start, which it includes."),
            Column("end_time", TIME, "The start of the next piece. The last piece includes its end."),
            Column("events", "BIGINT", "The events in it."),
            Column("rate", "DOUBLE", "events / duration."),
            Column("log_likelihood", "DOUBLE", "events * ln(rate) - events, with any rhythm taken out of the rate."),
            Column("duration", "DOUBLE", "The time observed, in `unit`: with all of a last bin, less unobserved bins."),
            Column(
                "ratio",
                "DOUBLE",
                "The rate over that of the piece before, rhythm aside. NULL if there is none, or it had no events.",
            ),
            Column("score", "DOUBLE", "The log-likelihood that the change at its start adds, over the dispersion."),
            Column("dispersion", "DOUBLE", "The series' dispersion, as given or as estimated."),
            Column("period", "VARCHAR", "The rhythm that was taken out: 'none', 'day' or 'week'."),
        ),
        run="duckevents_udfs.intensity.functions:segment",
        rehearsals=(
            "FROM intensity_segment('SELECT series, t FROM simulate_events(events => 20, series => 200)', "
            "by => 'series')",
            "FROM intensity_segment('SELECT floor(t) AS t FROM simulate_events(events => 200, rates => [2, 6])')",
        ),
        check=_check_segment,
    ),
    TableFunction(
        name="intensity_path",
        summary="Gives the best log-likelihood for each number of pieces.",
        example=f"{_EXAMPLE} FROM intensity_path('events', max_pieces => 6)",
        source=_EVENTS,
        options=(
            Argument("max_pieces", Integer(1, _MAX_PIECES), 20, f"The most pieces to try. {_PLAIN}"),
            *_SEARCH,
            _PENALTY,
            *_AXIS,
            *_MODEL,
        ),
        columns=(
            Column("pieces", "BIGINT", "1, 2, ... up to max_pieces, or as many as fit."),
            Column("log_likelihood", "DOUBLE", "The sum over the pieces."),
            Column("best", "BOOLEAN", "Whether the penalty prefers this row to the others."),
        ),
        run="duckevents_udfs.intensity.functions:path",
        check=_check_search,
    ),
    TableFunction(
        name="intensity_posterior",
        summary="Gives the posterior rate, its credible band and the probability of a change, on a grid of times.",
        example=f"{_EXAMPLE} FROM intensity_posterior('events', grid => 20)",
        source=_EVENTS,
        options=(
            Argument("grid", Integer(2, 10_000), 200, "How many times, from the window's start to its end."),
            Argument("credible", Number(above=0, at_most=0.999999), 0.99, "The share that the band covers."),
            *_SAMPLER,
        ),
        columns=(
            Column("ts", TIME, "The grid time."),
            Column("rate", "DOUBLE", "The posterior mean of the rate then."),
            Column("rate_low", "DOUBLE", "The lower end of its band."),
            Column("rate_high", "DOUBLE", "The upper end."),
            Column("p_change", "DOUBLE", "The probability of a change nearer to this grid time than to any other."),
            Column("r_hat", "DOUBLE", "How far the chains disagree about this rate: 1 at best, doubtful over 1.1."),
        ),
        run="duckevents_udfs.intensity.functions:posterior",
    ),
    TableFunction(
        name="intensity_pieces",
        summary="Gives the posterior probability of each number of pieces.",
        example=f"{_EXAMPLE} FROM intensity_pieces('events')",
        source=_EVENTS,
        options=_SAMPLER,
        columns=(
            Column("pieces", "BIGINT", "A number of pieces that the chains visited."),
            Column("probability", "DOUBLE", "Its posterior probability."),
        ),
        run="duckevents_udfs.intensity.functions:pieces",
    ),
    TableFunction(
        name="simulate_events",
        summary="Makes event times with a changing rate, and the truth beside them.",
        example="FROM simulate_events(shape => 'staircase', events => 1000, pieces => 5) LIMIT 5",
        source=None,
        options=(
            Argument(
                "shape",
                Choice("constant", "staircase", "steps", "ramp"),
                "steps",
                "The paper's sets 1 to 4: a rate of 2; of 1, 2, 3, ...; random up to 70; or rising with time.",
            ),
            Argument("events", Integer(1, MAX_ROWS), 100_000, "How many events in each series."),
            Argument("pieces", Integer(1, 1_000_000), None, "How many 'staircase' and 'steps' have; 100 by default."),
            Argument(
                "rates",
                ListOf(Number(at_least=1e-12, at_most=1e12)),
                None,
                "Rates of your own, for pieces with equal numbers of events.",
            ),
            Argument("series", Integer(1, 1_000_000), 1, "How many series."),
            SEED,
        ),
        columns=(
            Column("series", "INTEGER", "1, 2, ..."),
            Column("t", "DOUBLE", "The event's time, from 0."),
            Column("true_rate", "DOUBLE", "The rate from this event until the next."),
            Column("true_piece", "INTEGER", "The number of the piece with that rate."),
        ),
        run="duckevents_udfs.intensity.simulate:events",
        rehearsals=("FROM simulate_events(shape => 'ramp', events => 9)",),
        check=_check_simulation,
    ),
)
