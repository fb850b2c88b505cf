"""The effects of scheduled events, and forecasts, on the baseline of periodic counts."""

from duckevents.catalogue import mmpp
from duckevents.catalogue.kinds import Choice, Flag, Span
from duckevents.catalogue.spec import TIME, Argument, Column, OwnColumns, TableFunction, TableName

_SCORE = next(entry for entry in mmpp.FUNCTIONS if isinstance(entry, TableFunction) and entry.name == "mmpp_score")
_UNUSED = ("direction", "samples", "burn_in", "seed", "threshold")
_SHARED = tuple(argument for argument in _SCORE.options if argument.name not in _UNUSED)

FUNCTIONS = (
    TableFunction(
        name="mmpp_effect",
        summary="Gives each row of a schedule its effect: what was observed, against what would have been.",
        example=(
            "WITH counts AS (FROM simulate_counts(series => 3)), "
            "schedule AS (SELECT 1 AS series, DATE '2024-02-05' AS start_time, DATE '2024-02-08' AS end_time) "
            "FROM mmpp_effect('counts', 'schedule', controls => 'auto')"
        ),
        source=_SCORE.source,
        options=(
            Argument(
                "schedule",
                TableName(),
                None,
                "Known events, with start_time and end_time. With `by` columns, each row names its series.",
                required=True,
            ),
            Argument(
                "controls", Choice("none", "auto"), "none", "'auto' also uses the series that are not scheduled then."
            ),
            Argument("before", Span(zero=True), None, "How long before a scheduled event its effect may start."),
            Argument("after", Span(zero=True), None, "How long after it the effect may last."),
            *(argument for argument in _SHARED if argument.name != "model"),
        ),
        columns=(
            Column("schedule", OwnColumns("schedule"), "The schedule's own columns."),
            Column("observed", "BIGINT", "The total in the observed bins that the row touches.", amount=True),
            Column("expected", "DOUBLE", "What those bins would have held without it."),
            Column("excess", "DOUBLE", "observed - expected."),
            Column("excess_low", "DOUBLE", "The lower end of its interval."),
            Column("excess_high", "DOUBLE", "The upper end."),
            Column("lift", "DOUBLE", "excess / expected: 0.2 is a fifth more. NULL unless expected is positive."),
            Column("lift_low", "DOUBLE", "The lower end of its interval."),
            Column("lift_high", "DOUBLE", "The upper end; NULL if the bins might have held nothing."),
            Column("p_value", "DOUBLE", "The probability of so large an excess, of either sign, with no effect."),
            Column("controls", "VARCHAR[]", "The keys of up to five controls, from the one that weighs most."),
            Column("impact", "DOUBLE", "The excess as a total, such as money or extra cancellations, even of a rate."),
        ),
        run="duckevents_udfs.mmpp.effects.effect:effect",
        joint=lambda options: options.controls == "auto",
    ),
    TableFunction(
        name="mmpp_forecast",
        summary="Forecasts the bins after each series' last, or their total.",
        example="WITH counts AS (FROM simulate_counts()) FROM mmpp_forecast('counts', horizon => '6 hours')",
        source=_SCORE.source,
        options=(
            Argument("horizon", Span(), None, "How far ahead; by default 14 days, or 14 bins on a numeric axis."),
            Argument("total", Flag(), False, "Gives one row for the whole horizon, with its own interval."),
            *_SHARED,
        ),
        columns=(
            Column("ts", TIME, "The start of the bin, or of the horizon."),
            Column("expected", "DOUBLE", "Its mean with no event."),
            Column("expected_low", "DOUBLE", "The lower end of the interval for its value."),
            Column("expected_high", "DOUBLE", "The upper end."),
            Column("end_time", TIME, "The end of the bin, or of the horizon."),
        ),
        run="duckevents_udfs.mmpp.effects.forecast:forecast",
    ),
)
