"""Click streams: sessions and bursts."""

from typing import TYPE_CHECKING

from duckevents.catalogue.kinds import Choice, Flag, Instant, Integer, Number, Span, Zone
from duckevents.catalogue.roles import KEY_NAMES, TIME_ROLE, names
from duckevents.catalogue.spec import SEED, TIME, Argument, Column, ModelName, Role, Source, TableFunction
from duckevents_udfs.data.errors import UsageError

if TYPE_CHECKING:
    from duckevents_udfs.data.batch import Options

_USER_NAMES = names("visitor visitor_id client_id customer_id anonymous_id user_pseudo_id distinct_id")
_SESSION = Role(
    "session",
    "session_col",
    "Recorded session ids, NULL where unknown, from which min_gap and max_gap are learned. Never guessed.",
    (),
    required=False,
)
_CLICKS = Source((TIME_ROLE, _SESSION), (*KEY_NAMES, *_USER_NAMES), key_settles=True, content="clicks")

_FITTING = (
    Argument("levels", Integer(2, 8), 3, "How many: 0 is the background, 1 a session, 2 a burst within one."),
    Argument(
        "method",
        Choice("auto", "mcmc", "em"),
        "auto",
        "Gibbs sampling, or EM, which has no random numbers. "
        "'auto' samples for rates, and labels by EM unless `samples` or `burn_in` is given.",
    ),
    Argument("hierarchical", Flag(), True, "Whether users borrow strength from each other."),
    Argument("samples", Integer(1, 100_000), 200, "Sweeps of the sampler that are kept."),
    Argument("burn_in", Integer(0, 100_000), 100, "Sweeps that are run first and discarded."),
    Argument("iterations", Integer(0, 100_000), 200, "The most iterations of EM. Left out, 'auto' stops at 50."),
    Argument("start_time", Instant(), None, "When observation began; by default at the first click."),
    Argument("end_time", Instant(), None, "When it ended; by default at the last click."),
    Argument("period", Choice("none", "day", "week"), "none", "The cycle that the rates follow, hour by hour."),
    Argument("tz", Zone(), None, "The zone whose hours they follow; by default the model's or the connection's."),
    Argument("resolution", Span(), None, "The time that tied clicks are spread over; by default the log's tick."),
    SEED,
    Argument(
        "min_gap",
        Span("none", zero=True),
        None,
        "A shorter gap never ends a session. By default the model's, or 5 minutes; none for numbers and dates.",
    ),
    Argument(
        "max_gap",
        Span("none"),
        None,
        "A longer gap always ends one. By default the model's, or 2 hours; none for numbers and dates.",
    ),
)
_MODEL = Argument("model", ModelName(fitted_by="cascade_fit"), None, "A stored fit, to label with and not fit.")
_LABELLING = (
    *_FITTING,
    Argument("threshold", Number(above=0, below=1), 0.5, "The probability at which a level counts as active."),
    _MODEL,
    Argument(
        "strays",
        Choice("background", "sessions"),
        "background",
        "'sessions' makes each lone click a session, so that bounces count.",
    ),
)
_REPORTING = (
    *_FITTING,
    Argument("unit", Span(), None, "The time that rates are per; by default a second, or 1 on a numeric axis."),
    Argument("credible", Number(above=0, at_most=0.999999), 0.95, "The share that each interval covers."),
)

_KINDS = {
    "event": "the clicks that this level adds while it is active",
    "birth": "this level's starts, while the one below is the highest active",
    "death": "this level's own ends, while it is active",
}
_LEVEL = Column("level", "INTEGER", "0 is the background, 1 a session, 2 a burst within one.")


def _with_interval(name: str, help: str) -> tuple[Column, ...]:
    return (
        Column(name, "DOUBLE", help),
        Column(f"{name}_low", "DOUBLE", "The lower end of its interval."),
        Column(f"{name}_high", "DOUBLE", "The upper end."),
    )


def _shape(kind: str) -> Column:
    return Column(f"{kind}_shape", "DOUBLE", f"The Gamma shape of `{kind}_rate` across users: large if they are alike.")


def _couples_users(options: "Options") -> bool:
    return options.session_col is not None or (options.hierarchical and options.model is None)


def _check_scale(options: "Options") -> None:
    if options.session_col is not None and (fixed := sorted(options.given & {"min_gap", "max_gap", "model"})):
        raise UsageError(f"session_col learns the time scale that {fixed[0]} sets. Leave one of them out.")


def _check_population(options: "Options") -> None:
    _check_scale(options)
    if not options.hierarchical:
        raise UsageError("hierarchical => false has no population. Leave it out, or use cascade_fit.")


def _example(call: str) -> str:
    return f"WITH clicks AS (FROM simulate_clicks(users => 20)) FROM {call}"


FUNCTIONS = (
    TableFunction(
        name="cascade_sessions",
        summary="Finds sessions, and bursts within them, with no timeout. A row is a stretch with a level active.",
        example=_example("cascade_sessions('clicks', by => 'user_id') LIMIT 5"),
        source=_CLICKS,
        options=_LABELLING,
        columns=(
            Column("level", "INTEGER", "1 for a session, 2 for a burst within one, and so on."),
            Column("session_id", "BIGINT", "The session that it is, or is in: 1, 2, ... in time within the user."),
            Column("start_time", TIME, "Its first click."),
            Column("end_time", TIME, "Its last click."),
            Column("events", "BIGINT", "Its clicks, those of higher levels included."),
            Column("probability", "DOUBLE", "The mean, over its clicks, of the probability that the level is active."),
        ),
        run="duckevents_udfs.cascade.functions:sessions",
        joint=_couples_users,
        check=_check_scale,
    ),
    TableFunction(
        name="cascade_states",
        summary="Gives each click its level and its session.",
        example=_example("cascade_states('clicks') LIMIT 5"),
        source=_CLICKS,
        options=_LABELLING,
        columns=(
            Column("ts", TIME, "The click. A user's tied clicks get equal rows."),
            Column("level", "INTEGER", "The highest level that is active: 0 for a stray click."),
            Column("session_id", "BIGINT", "Its session, as in `cascade_sessions`; NULL at level 0."),
            Column("p_active", "DOUBLE[]", "The probability that each of levels 1 and up is active."),
        ),
        run="duckevents_udfs.cascade.functions:states",
        joint=_couples_users,
        check=_check_scale,
    ),
    TableFunction(
        name="cascade_fit",
        summary="Estimates each user's rates. A row is a user and level; the table can be stored as `model`.",
        example=_example("cascade_fit('clicks', unit => '1 minute') LIMIT 3"),
        source=_CLICKS,
        options=(
            *_REPORTING,
            Argument("model", _MODEL.kind, None, "A stored fit, under whose population each user is fitted."),
        ),
        columns=(
            _LEVEL,
            *(
                column
                for kind, what in _KINDS.items()
                for column in _with_interval(f"{kind}_rate", f"The rate, per `unit`, of {what}.")
            ),
            Column("log_likelihood", "DOUBLE", "Of the user's clicks, at these rates."),
            Column("objective", "DOUBLE", "What EM maximised, for all users under a hierarchy; NULL with 'mcmc'."),
            *(Column(f"population_{kind}_rate", "DOUBLE", f"The mean of `{kind}_rate` over users.") for kind in _KINDS),
            *map(_shape, _KINDS),
            *(
                Column(f"{kind}_profile", "DOUBLE[]", f"What multiplies `{kind}_rate` in each hour of the period.")
                for kind in _KINDS
            ),
            Column("period", "VARCHAR", "'none', 'day', or 'week', which starts on Monday."),
            Column("tz", "VARCHAR", "The zone of the profiles' hours, if the times had one."),
            Column("time_axis", "VARCHAR", "What `unit` and the other durations are in: 'seconds', or 'number'."),
            Column("unit", "DOUBLE", "The time that the rates are per."),
            Column("resolution", "DOUBLE", "The time that tied clicks were spread over."),
            Column("levels", "INTEGER", "How many rows each user has."),
            Column("format_version", "INTEGER", "The version of this layout."),
            Column("min_gap", "DOUBLE", "The `min_gap` of the fit; 0 for none."),
            Column("max_gap", "DOUBLE", "The `max_gap` of the fit; NULL for none."),
            Column("mean_pause", "DOUBLE", "The mean length of a pause within a session; 0 if there are none."),
            Column("pause_share", "DOUBLE", "The share of the gaps at level 1 that are pauses."),
        ),
        run="duckevents_udfs.cascade.functions:fit",
        joint=_couples_users,
        check=_check_scale,
    ),
    TableFunction(
        name="cascade_population",
        summary="Describes users as a whole: how fast they click, and how often and how long each level is active.",
        example=_example("cascade_population('clicks', unit => '1 minute')"),
        source=_CLICKS,
        options=_REPORTING,
        columns=(
            _LEVEL,
            *_with_interval("event_rate", f"The mean rate, per `unit`, of {_KINDS['event']}."),
            *_with_interval("mean_wait", "1 / the mean `birth_rate`, in `unit`; NULL at level 0."),
            *_with_interval("mean_duration", "1 / the mean `death_rate`, plus pauses, in `unit`; NULL at level 0."),
            *(
                column
                for kind in _KINDS
                for column in (_shape(kind), Column(f"{kind}_exposure", "DOUBLE", "That Gamma's rate, in `unit`."))
            ),
            Column("r_hat", "DOUBLE", "Near 1 if the chain's halves agree on the level's means; NULL with 'em'."),
            Column("median_duration", "DOUBLE", "Of the level's stretches in `cascade_sessions`, in `unit`."),
            Column("implied_timeout", "DOUBLE", "The fixed timeout that would cut as often as they do, in `unit`."),
        ),
        run="duckevents_udfs.cascade.functions:population",
        joint=lambda options: True,
        keyed=False,
        check=_check_population,
    ),
    TableFunction(
        name="simulate_clicks",
        summary="Makes click streams with sessions and bursts, with the truth beside them.",
        example="FROM simulate_clicks(users => 10, days => 7, rhythm => 0.8) LIMIT 5",
        source=None,
        options=(
            Argument("users", Integer(1, 1_000_000), 100, "How many users. All start outside a session."),
            Argument("days", Number(above=0, at_most=36_500), 1, "How long they are watched."),
            Argument("levels", Integer(1, 3), 3, "1 for stray clicks alone, 2 adds sessions, 3 adds bursts."),
            Argument("strays_per_day", Number(at_least=0, at_most=1e9), 2, "The background rate."),
            Argument("wait", Span(), "5 hours", "The mean time between sessions."),
            Argument("duration", Span(), "15 minutes", "The mean length of a session."),
            Argument("click_every", Span(), "1 minute", "The mean time between the clicks that a session adds."),
            Argument("burst_wait", Span(), "6 minutes", "The mean time between bursts in a session."),
            Argument("burst_duration", Span(), "90 seconds", "The mean length of a burst whose session goes on."),
            Argument("burst_click_every", Span(), "5 seconds", "The mean time between the clicks that a burst adds."),
            Argument(
                "variation", Number(at_least=0, at_most=2), 0, "Each rate's deviation across users, over its mean."
            ),
            Argument(
                "rhythm",
                Number(at_least=0, at_most=1),
                0,
                "Strays and session starts are 1 + rhythm times as frequent at 15:00, and 1 - rhythm at 03:00.",
            ),
            Argument("resolution", Span(), None, "Rounds times down to this, which makes ties."),
            Argument("start_time", Instant(), "2024-01-01", "When observation begins."),
            SEED,
        ),
        columns=(
            Column("user_id", "INTEGER", "1, 2, ..."),
            Column("ts", "TIMESTAMP", "The click."),
            Column("true_level", "INTEGER", "Its level. The clicks that start and end a level are inside it."),
            Column("true_session_id", "BIGINT", "1, 2, ... within the user; NULL at level 0."),
            *(
                Column(f"true_{kind}_rate", "DOUBLE", f"The user's `{kind}_rate` at that level, per second.")
                for kind in _KINDS
            ),
        ),
        run="duckevents_udfs.cascade.simulate:clicks",
    ),
)
