"""Periodic counts."""

from dataclasses import replace

from duckevents.catalogue.kinds import Choice, Instant, Integer, Number, Span, Zone
from duckevents.catalogue.metrics import METRIC
from duckevents.catalogue.roles import COUNT_NAMES, KEY_NAMES, TIME_ROLE, WEAK_COUNT_NAMES
from duckevents.catalogue.spec import (
    SEED,
    TIME,
    Argument,
    Column,
    CountryOrTable,
    ModelName,
    Role,
    ScalarFunction,
    Source,
    TableFunction,
    TableName,
)
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError

_COUNT = Role(
    "value",
    "value_col",
    "The count column. With none, rows are counted in bins of `every`.",
    COUNT_NAMES,
    WEAK_COUNT_NAMES,
    required=False,
)
_EXPOSURE = Role(
    "exposure", "exposure_col", "What the counts are out of, as errors are out of requests.", (), required=False
)
_COVARIATES = Role(
    "covariates",
    "covariates",
    "Numeric columns that explain the counts, such as the weather.",
    (),
    required=False,
    many=True,
)
_PLAIN_COUNTS = Source((TIME_ROLE, _COUNT), KEY_NAMES, content="counts")
_COUNTS = Source((TIME_ROLE, _COUNT, _EXPOSURE, _COVARIATES), KEY_NAMES, content="counts")

_PERIOD = Argument(
    "period",
    Span("auto", "week", "day", "month", "year", "none"),
    "auto",
    "The cycle that normal counts follow. 'auto' is the week, with the year and the month where the data shows them.",
)
_ONE_PERIOD = Argument("period", Span("week", "day", "none"), "week", "The cycle that normal counts follow.")
_BINS = (
    Argument("every", Span(), None, "The bin width; inferred if left out. Finer rows are summed."),
    Argument(
        "missing",
        Choice("unknown", "zero"),
        None,
        "What an absent bin means: 'unknown' by default, 'zero' when rows are counted.",
    ),
    Argument("tz", Zone(), None, "The zone whose days the counts follow; by default the connection's."),
)
_DIRECTION = Argument("direction", Choice("both", "surge", "drop"), "both", "Which events to give.")
_PRIORS = (
    Argument("events_per_day", Number(at_least=1e-9), None, "How often events start; learned if left out."),
    Argument("duration", Span(), None, "How long an event lasts on average; by default two hours, or two bins."),
    Argument(
        "event_size",
        Number(at_least=1e-3, at_most=1e15),
        None,
        "The count that an event adds to a bin on average; by default it follows the noise.",
    ),
)
_SAMPLING = (
    Argument(
        "samples", Integer(1, 10_000), 50, "Sweeps of the paper's sampler that are kept. The default model needs none."
    ),
    Argument("burn_in", Integer(0, 10_000), 10, "Sweeps that are run first and discarded."),
    SEED,
)
_EXCLUDE = Argument(
    "exclude", TableName(), None, "Rows of start_time and end_time that are scored but not learned from."
)
_SHARING = Choice("auto", "same", "weekend", "each")
_FIT = (
    _PERIOD,
    *_BINS,
    _DIRECTION,
    *_PRIORS,
    *_SAMPLING,
    Argument("day_effect", _SHARING, "auto", "Which days share a level."),
    Argument("profile", _SHARING, "auto", "Which days share a time-of-day profile."),
    Argument("noise", Choice("auto", "poisson", "negbin"), "auto", "The law of normal counts."),
    Argument("drift", Span("auto", "none"), "auto", "The level follows changes that last longer than about this."),
    _EXCLUDE,
)
_DATES = (
    Argument(
        "holidays", CountryOrTable(), None, "Days whose effects are learned and expected. Left out, they are events."
    ),
    Argument("until", Instant(), None, "How far the data should reach. Bins that end after it are left out."),
)
_ANY_METRIC = (
    METRIC,
    Argument(
        "family",
        Choice("auto", "count", "amount", "share", "measure"),
        "auto",
        "What kind of number the values are. 'auto' tells from each series' values.",
    ),
)
_CREDIBLE = Argument("credible", Number(above=0, at_most=0.999999), 0.95, "The share that each interval covers.")
_SCORE = (
    *_FIT,
    Argument("threshold", Number(above=0, below=1), 0.5, "The probability over which a bin is in an event."),
    _CREDIBLE,
    Argument("model", ModelName(fitted_by="mmpp_fit"), None, "A table from mmpp_fit, to score without fitting."),
    *_DATES,
    *_ANY_METRIC,
)
_STEP = (
    Argument(
        "model", ModelName(fitted_by="mmpp_fit", keeps_silent=True), None, "A table from mmpp_fit or mmpp_update."
    ),
    Argument("alarms_per_year", Number(at_least=0.01, at_most=10_000), 12, "How many alarms each series may raise."),
    *_FIT,
    *_DATES,
)

_MUTE = Argument(
    "mute", TableName(), None, "Rows of start_time and end_time whose bins raise no alarm and are not learned from."
)

_BIN = (
    Column("ts", TIME, "The start of the bin."),
    Column("observed", "BIGINT", "Its count; NULL if unobserved.", amount=True),
    Column("expected", "DOUBLE", "Its mean count with no event."),
)
_BAND = (
    Column("expected_low", "DOUBLE", "The lower end of the interval for a count with no event."),
    Column("expected_high", "DOUBLE", "The upper end."),
    Column("p_event", "DOUBLE", "The probability of a surge or a drop."),
)

_EVENT = (
    Column("event_id", "BIGINT", "1, 2, ... in order of time within the series."),
    Column("start_time", TIME, "The start of its first bin."),
    Column("end_time", TIME, "The end of its last bin."),
    Column("direction", "VARCHAR", "'surge' or 'drop'."),
    Column("probability", "DOUBLE", "The highest probability of this direction among its bins."),
    Column("observed", "BIGINT", "The count in its observed bins.", amount=True),
    Column("expected", "DOUBLE", "The normal count in those bins."),
    Column("excess", "DOUBLE", "observed - expected: the count that the event added; negative for a drop."),
    Column("excess_low", "DOUBLE", "The lower end of its interval."),
    Column("excess_high", "DOUBLE", "The upper end."),
    Column("score", "DOUBLE", "The size of its excess, in standard deviations of everyday variation."),
)

_MODEL = (
    Column("format_version", "INTEGER", "The format of this row. Later releases go on reading it."),
    Column("start_time", TIME, "The start of the fitted data."),
    Column("end_time", TIME, "Its end, or how far mmpp_update has moved it on."),
    Column("bin_width", "VARCHAR", "The width that new rows must have."),
    Column("period", "VARCHAR", "The length of the cycle."),
    Column("day_effect", "VARCHAR", "'same', 'weekend' or 'each': as asked, or as far as the data told days apart."),
    Column("profile", "VARCHAR", "Likewise, for the time-of-day profile."),
    Column("noise", "VARCHAR", "'poisson' or 'negbin'."),
    Column("drift", "VARCHAR", "'none', 'linear', or the time scale that the level follows."),
    Column("r_hat", "DOUBLE", "Split R-hat of the paper's sampler: over 1.5, raise burn_in. Otherwise NULL."),
    Column("rate", "DOUBLE[]", "By slot: the mean count at the average level."),
    Column("rate_variance", "DOUBLE[]", "By slot: the rate's variance, relative to its square."),
    Column("dispersion", "DOUBLE[]", "By slot: a count's variance is mean + dispersion * mean^2."),
    Column("sensitivity", "DOUBLE[]", "By slot: how strongly the rate follows the level."),
    Column("level", "DOUBLE[]", "The logarithm of the level, at times from the start to the end of the fit."),
    Column("transitions", "DOUBLE[]", "The chain's matrix, row by row: no event, surge, drop."),
    Column("settings", "VARCHAR", "The calendar, the remaining parameters and the state of monitoring, as JSON."),
    Column("family", "VARCHAR", "'count', 'amount', 'share' or 'measure': as asked, or as the values showed."),
)


def _check_monitor(options: Options) -> None:
    if (options.since is None) == (options.model is None):
        raise UsageError(
            "give one of since, to learn from the rows before that time, and model, to go on from a stored one."
        )


def _check_update(options: Options) -> None:
    if options.model is None:
        raise UsageError("model is required. Give a table from mmpp_fit or mmpp_update.")


FUNCTIONS = (
    TableFunction(
        name="mmpp_detect",
        summary="Finds surges and drops in periodic counts. A row is an event.",
        example="WITH counts AS (FROM simulate_counts()) FROM mmpp_detect('counts', period => 'week')",
        source=_COUNTS,
        options=_SCORE,
        columns=(
            *_EVENT,
            Column("kind", "VARCHAR", "'event', or 'shift' for a lasting change of level."),
            Column("impact", "DOUBLE", "The excess as a total, such as money or extra cancellations, even of a rate."),
        ),
        run="duckevents_udfs.mmpp.functions:detect",
        rehearsals=(
            "FROM mmpp_detect('FROM simulate_counts(weeks => 3)', noise => 'poisson', drift => 'none', "
            "day_effect => 'each', profile => 'each')",
            "FROM mmpp_detect('SELECT ts, count * if(month(ts) > 2, 3, 1) AS count FROM simulate_counts(weeks => 20)')",
        ),
    ),
    TableFunction(
        name="mmpp_score",
        summary="Gives each bin its expected count and its probability of an event.",
        example="WITH counts AS (FROM simulate_counts()) FROM mmpp_score('counts') ORDER BY p_event DESC LIMIT 5",
        source=_COUNTS,
        options=_SCORE,
        columns=(
            *_BIN,
            *_BAND,
            Column("p_surge", "DOUBLE", "The probability of a surge."),
            Column("p_drop", "DOUBLE", "The probability of a drop."),
            Column("excess", "DOUBLE", "p_event * (observed - expected); NULL if unobserved."),
        ),
        run="duckevents_udfs.mmpp.functions:score",
        rehearsals=("FROM mmpp_score('SELECT ts, count / 7 AS count FROM simulate_counts(weeks => 3)')",),
    ),
    TableFunction(
        name="mmpp_fit",
        summary="Fits each series' model, to store in a table and pass as `model`.",
        example="WITH counts AS (FROM simulate_counts()) SELECT series, noise, drift, r_hat FROM mmpp_fit('counts')",
        source=_COUNTS,
        options=(*_FIT, *_DATES, *_ANY_METRIC),
        columns=_MODEL,
        run="duckevents_udfs.mmpp.monitoring.functions:fit",
    ),
    TableFunction(
        name="mmpp_profile",
        summary="Gives the normal rate in each slot of the period.",
        example="WITH counts AS (FROM simulate_counts()) FROM mmpp_profile('counts') WHERE day_name = 'Monday'",
        source=_COUNTS,
        options=_SCORE,
        columns=(
            Column("day", "INTEGER", "The day of the period, from 1. A week starts on Monday, as in isodow."),
            Column("slot_time", "TIME", "When the slot starts; NULL on a numeric axis and for months."),
            Column("rate", "DOUBLE", "The mean count at the average level: base_rate * day_effect * time_effect."),
            Column("rate_low", "DOUBLE", "The lower end of its interval."),
            Column("rate_high", "DOUBLE", "The upper end."),
            Column("base_rate", "DOUBLE", "The mean over the period: the paper's λ0."),
            Column("day_effect", "DOUBLE", "The day's mean relative to that: δ."),
            Column("time_effect", "DOUBLE", "The slot's rate relative to its day's mean: η."),
            Column("observed_mean", "DOUBLE", "The mean of the slot's counts outside events."),
            Column("observed_variance", "DOUBLE", "Their variance; near the mean if they are Poisson."),
            Column("day_name", "VARCHAR", "'Monday' and so on, if the period is a week."),
            Column("slot", "INTEGER", "The slot's place in the period, from 0."),
        ),
        run="duckevents_udfs.mmpp.functions:profile",
    ),
    TableFunction(
        name="mmpp_explain",
        summary="Splits each bin's expected count into the factors whose product it is.",
        example="WITH counts AS (FROM simulate_counts()) FROM mmpp_explain('counts', holidays => 'US') LIMIT 5",
        source=_COUNTS,
        options=_SCORE,
        columns=(
            *_BIN,
            Column("level", "DOUBLE", "The mean count of a bin around this time, or its share of the exposure."),
            Column("weekly", "DOUBLE", "The factor of its slot in the week, or in the period that was asked for."),
            Column("yearly", "DOUBLE", "The factor of the season."),
            Column("calendar", "DOUBLE", "The factor of holidays and of the place in the month."),
            Column("covariates", "DOUBLE", "The factor of the covariates."),
            Column("exposure", "DOUBLE", "Its exposure_col, or else the share of a usual bin that was observed."),
        ),
        run="duckevents_udfs.mmpp.functions:explain",
    ),
    TableFunction(
        name="mmpp_monitor",
        summary="Judges each new bin by the past alone, and raises alarms within a budget. A row is a bin.",
        example=(
            "WITH counts AS (FROM simulate_counts(weeks => 20)) "
            "FROM mmpp_monitor('counts', since => '2024-04-22') WHERE alarm_id IS NOT NULL"
        ),
        source=_COUNTS,
        options=(
            Argument("since", Instant(), None, "The first time to judge. The rows before it are learned from."),
            *_STEP,
            _CREDIBLE,
            *_ANY_METRIC,
            _MUTE,
        ),
        columns=(
            *_BIN,
            *_BAND,
            Column("direction", "VARCHAR", "'surge' or 'drop' in an alarm or a likely event; otherwise NULL."),
            Column("alarm_id", "BIGINT", "1, 2, ... through the series' alarms; NULL outside one."),
            Column(
                "alarm_start", TIME, "When this bin's alarm began. With the key it names an alarm, even across fits."
            ),
        ),
        run="duckevents_udfs.mmpp.monitoring.functions:monitor",
        check=_check_monitor,
    ),
    TableFunction(
        name="mmpp_update",
        summary="Moves each series' stored model on through its new rows.",
        example=(
            "WITH counts AS (FROM simulate_counts(weeks => 20)), "
            "model AS (FROM mmpp_fit('counts', until => '2024-04-22')) "
            "SELECT series, end_time FROM mmpp_update('counts', model => 'model')"
        ),
        source=_COUNTS,
        options=(*_STEP, *_ANY_METRIC, _MUTE),
        columns=_MODEL,
        run="duckevents_udfs.mmpp.monitoring.functions:update",
        check=_check_update,
    ),
    TableFunction(
        name="mmpp_compare",
        summary="Weighs which days share a level and a profile, by marginal likelihood under the paper's model.",
        example="WITH counts AS (FROM simulate_counts()) FROM mmpp_compare('counts')",
        source=_PLAIN_COUNTS,
        options=(_ONE_PERIOD, *_BINS, *_PRIORS, *_SAMPLING, _EXCLUDE),
        columns=(
            Column("day_effect", "VARCHAR", "'same', 'weekend' or 'each'."),
            Column("profile", "VARCHAR", "Likewise."),
            Column("log2_likelihood", "DOUBLE", "log2 of the marginal likelihood, for each observed bin."),
            Column("best", "BOOLEAN", "Whether it is the series' highest."),
        ),
        run="duckevents_udfs.mmpp.paper.compare:compare",
    ),
    TableFunction(
        name="threshold_detect",
        summary="The paper's baseline: runs of counts that are improbable at their slot's mean.",
        example="WITH counts AS (FROM simulate_counts()) FROM threshold_detect('counts', epsilon => 1e-5)",
        source=_PLAIN_COUNTS,
        options=(
            Argument("epsilon", Number(above=0, below=1), 1e-4, "A count less probable than this is flagged."),
            _ONE_PERIOD,
            *_BINS,
            _DIRECTION,
        ),
        columns=(
            *(
                replace(column, amount=False)
                for column in _EVENT
                if column.name not in ("probability", "excess_low", "excess_high", "score")
            ),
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
        run="duckevents_udfs.stats.tails:poisson_log10p",
    ),
)
