"""What the numbers of a series are: counts, money, or a rate or a measure, which do not add up over bins."""

import re
from typing import NamedTuple

import numpy as np

from duckevents.reports.rows import Row
from duckevents.reports.study import Study
from duckevents.reports.wording import against, amount, change, shortened, signed
from duckevents_udfs.data.clock import DAY, Duration
from duckevents_udfs.data.metric import Form

_MONEY = re.compile(
    r"(?i)(?<![a-z])(revenue|amount|price|cost|spend|profit|income|turnover|cents|usd|eur|gbp)s?(?![a-z])"
)
_LABEL_LETTERS = 26


class Quantity(NamedTuple):
    """`name` is the metric, or the column. A ratio's `scale` is its constant factor, such as 100."""

    name: str
    form: Form
    is_money: bool = False
    scale: float = 1.0

    @property
    def adds_up(self) -> bool:
        """Whether the value of several bins is the sum of theirs."""
        return self.form == "total"

    @property
    def tells_impact(self) -> bool:
        """A count's impact is plain to see, and that of a measure such as a median is no total of anything."""
        return self.is_money or self.form == "ratio"

    @property
    def label(self) -> str:
        """The name, as far as it fits beside an axis."""
        return shortened(self.name, _LABEL_LETTERS) if "(" in self.name else self.name

    @property
    def strength(self) -> str:
        """SQL for what ranks events."""
        return "abs(impact)" if self.is_money else "score"

    def size(self, event: Row, stretch: str = "") -> str:
        """Such as "13 against 1,554 expected", and in which `stretch`. Money and rates also get their impact."""
        compared = against(event["observed"], event["expected"]) + stretch
        impact = event.get("impact", np.nan)
        if not (self.tells_impact and np.isfinite(impact)):
            return compared
        return (
            f"{compared}, {amount(abs(impact))} {'more' if impact > 0 else 'less'}{'' if self.adds_up else ' in all'}"
        )

    def cells(self, event: Row) -> dict[str, str]:
        """An event's size in a table."""
        return {
            "observed": amount(event["observed"], event["expected"]),
            "expected": amount(event["expected"], event["observed"]),
            "change": change(event["observed"], event["expected"]),
            "impact": signed(event.get("impact", np.nan)) if self.tells_impact else "",
        }


def of(study: Study, table: str) -> Quantity:
    """Money is a total in the family 'amount', or with decimals, or with a name such as revenue.

    `table` is a result whose `observed` shows the decimals.
    """
    metric = study.call.metric if "metric" in study.options.given else None
    name = metric.text if metric else study.roles.get("value", "rows")
    if metric and metric.form != "total":
        return Quantity(name, metric.form, scale=metric.scale)
    family = getattr(study.options, "family", "auto")
    if family != "auto" or study.name == "threshold_detect" or name.lower().startswith("count"):
        return Quantity(name, "total", family == "amount")
    return Quantity(name, "total", bool(_MONEY.search(name)) or _has_decimals(study, table))


def facts(study: Study) -> list[str]:
    """What was measured, if it was a metric."""
    if "metric" not in study.options.given:
        return []
    every = study.options.every
    if not isinstance(every, Duration):
        width = study.axis.lasting(every)
    elif every.months:
        width = f"{every.months} months" if every.months > 1 else "month"
    else:
        width = "week" if every.micros == 7 * DAY else study.axis.clock.show_span(every.micros)
    return [f"{study.options.metric.text} for each {width.removeprefix('1 ')}"]


def _has_decimals(study: Study, table: str) -> bool:
    if "observed" not in study.workspace.types(table):
        return False
    return bool(study.workspace.rows(f"FROM {table} SELECT 1 WHERE observed <> round(observed) LIMIT 1"))
