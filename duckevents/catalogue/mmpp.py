"""Periodic counts."""

from duckevents.catalogue.kinds import Choice, Instant, Integer, Number, Span, Zone
from duckevents.catalogue.roles import COUNT_NAMES, KEY_NAMES, TIME_ROLE, WEAK_COUNT_NAMES
from duckevents.catalogue.spec import (
    SEED,
    TIME,
    Argument,
    Column,
    Role,
    ScalarFunction,
    Source,
    TableFunction,
)

_COUNT = Role(
    "value",
    "value_col",
    "The count column. With none, rows are counted in bins of `every`.",
    COUNT_NAMES,
    WEAK_COUNT_NAMES,
    required=False,
)
_COUNTS = Source((TIME_ROLE, _COUNT), KEY_NAMES)

_BINS = (
    Argument("period", Span("week", "day", "none"), "week", "The cycle that normal counts follow."),
    Argument("every", Span(), None, "The bin width; inferred if left out. Finer rows are summed."),
    Argument(
        "missing",
        Choice("unknown", "zero"),
        None,
        "What an absent bin means: 'unknown' by default, 'zero' when rows are counted.",
    ),
    Argument("tz", Zone(), None, "The zone whose days the counts follow; by default the connection's."),
)
_DIRECTION = Argument("direction", Choice("both", "surge", "drop"), "both", "Which events to look for.")
_MODEL = (
    *_BINS,
    _DIRECTION,
    Argument("threshold", Number(above=0, below=1), 0.5, "The probability at which a bin is in an event."),
    Argument("events_per_day", Number(at_least=1e-9), None, "How often events are expected to start."),
    Argument("duration", Span(), None, "How long an event is expected to last."),
    Argument("event_size", Number(at_least=1e-3, at_most=1e15), None, "The count an event adds to a bin."),
    Argument("samples", Integer(1, 100_000), 50, "Sweeps of the sampler that are kept."),
    Argument("burn_in", Integer(0, 100_000), 10, "Sweeps that are run first and discarded."),
    Argument("day_effect", Choice("each"), "each", "Which days share a level."),
    Argument("profile", Choice("each"), "each", "Which days share a time-of-day profile."),
    Argument("noise", Choice("poisson"), "poisson", "The law of normal counts."),
    Argument("drift", Choice("none"), "none", "How fast the level may move."),
    Argument("credible", Number(above=0, at_most=0.999999), 0.95, "The share that each interval covers."),
    SEED,
)

_EVENT = (
    Column("event_id", "BIGINT", "1, 2, ... in order of time within the series."),
    Column("start_time", TIME, "The start of its first bin."),
    Column("end_time", TIME, "The end of its last bin."),
    Column("direction", "VARCHAR", "'surge' or 'drop'."),
    Column("probability", "DOUBLE", "The highest probability of this direction among its bins."),
    Column("observed", "BIGINT", "The count in its observed bins."),
    Column("expected", "DOUBLE", "The normal count in those bins."),
    Column("excess", "DOUBLE", "The count that the event added; negative for a drop."),
    Column("excess_low", "DOUBLE", "The lower end of its interval."),
    Column("excess_high", "DOUBLE", "The upper end."),
    Column("score", "DOUBLE", "log10 of how much likelier its counts are with the event than without."),
)

FUNCTIONS = (
    TableFunction(
        name="mmpp_detect",
        summary="Finds surges and drops in periodic counts. A row is an event.",
        example="WITH counts AS (FROM simulate_counts()) FROM mmpp_detect(counts, period => 'week')",
        source=_COUNTS,
        options=_MODEL,
        columns=_EVENT,
        run="duckevents_udfs.mmpp.functions:detect",
    ),
    TableFunction(
        name="mmpp_score",
        summary="Gives each bin its expected count and its probability of an event.",
        example="WITH counts AS (FROM simulate_counts()) FROM mmpp_score(counts) ORDER BY p_event DESC LIMIT 5",
        source=_COUNTS,
        options=_MODEL,
        columns=(
            Column("ts", TIME, "The start of the bin."),
            Column("observed", "BIGINT", "Its count; NULL if unobserved."),
            Column("expected", "DOUBLE", "Its mean count with no event."),
            Column("expected_low", "DOUBLE", "The lower end of the interval for a count with no event."),
            Column("expected_high", "DOUBLE", "The upper end."),
            Column("p_event", "DOUBLE", "The probability of a surge or a drop."),
            Column("p_surge", "DOUBLE", "The probability of a surge."),
            Column("p_drop", "DOUBLE", "The probability of a drop."),
            Column("excess", "DOUBLE", "The posterior mean of the count that events added; NULL if unobserved."),
        ),
        run="duckevents_udfs.mmpp.functions:score",
    ),
    TableFunction(
        name="threshold_detect",
        summary="The paper's baseline: runs of counts that are improbable at their slot's mean.",
        example="WITH counts AS (FROM simulate_counts()) FROM threshold_detect(counts, epsilon => 1e-5)",
        source=_COUNTS,
        options=(
            Argument("epsilon", Number(above=0, below=1), 1e-4, "A count less probable than this is flagged."),
            *_BINS,
            _DIRECTION,
        ),
        columns=(
            *(column for column in _EVENT if column.name not in ("probability", "excess_low", "excess_high", "score")),
            Column("score", "DOUBLE", "-log10 of the Poisson probability of its counts."),
        ),
        run="duckevents_udfs.mmpp.threshold:detect",
    ),
    TableFunction(
        name="simulate_counts",
        summary="Makes counts with a daily and weekly rhythm, and events, with the truth beside them.",
        example="FROM simulate_counts(weeks => 4, rate => 50, events_per_day => 0.5) LIMIT 5",
        source=None,
        options=(
            Argument("series", Integer(1, 1_000_000), 1, "How many series."),
            Argument("weeks", Number(above=0, at_most=10_000), 8, "The length of each."),
            Argument("every", Span(), "1 hour", "The bin width."),
            Argument("rate", Number(at_least=0), 20, "The mean count a bin, before growth."),
            Argument("events_per_day", Number(at_least=0, at_most=1e6), 0.2, "How often events start."),
            Argument("duration", Span(), "3 hours", "How long each lasts."),
            Argument(
                "effect",
                Number(at_least=0),
                2,
                "A surge multiplies the rate by 1 + effect; a drop divides it.",
            ),
            _DIRECTION,
            Argument("dispersion", Number(at_least=0, at_most=10), 0, "Adds dispersion * mean^2 to the variance."),
            Argument(
                "variation",
                Number(at_least=0, at_most=2),
                0,
                "The deviation of correlated noise in the log rate.",
            ),
            Argument("memory", Span(), "6 hours", "How long that noise stays correlated."),
            Argument("growth", Number(above=-1), 0, "The growth a week: 0.03 is 3%."),
            Argument("start_time", Instant(), "2024-01-01", "The first bin."),
            SEED,
        ),
        columns=(
            Column("series", "INTEGER", "1, 2, ..."),
            Column("ts", "TIMESTAMP", "The start of the bin."),
            Column("count", "BIGINT", "Its count."),
            Column("true_rate", "DOUBLE", "Its mean with no event."),
            Column("true_event", "INTEGER", "The number of the event that it is in, or NULL."),
            Column("true_direction", "VARCHAR", "'surge', 'drop' or 'none'."),
            Column("true_excess", "BIGINT", "The count that the event added."),
        ),
        run="duckevents_udfs.mmpp.simulate:counts",
    ),
    ScalarFunction(
        name="poisson_log10p",
        summary="log10 of the probability that a Poisson count is at least this large.",
        example="SELECT poisson_log10p(40, 20)",
        arguments=(
            Argument("count", Number(at_least=0), None, "The count.", required=True),
            Argument("rate", Number(at_least=0), None, "Its mean.", required=True),
        ),
        run="duckevents_udfs.mmpp.tails:poisson_log10p",
    ),
)
