"""An SQL aggregate that DuckDB has computed for each bin, as the methods see it."""

from typing import Literal, NamedTuple

Form = Literal["total", "ratio", "measure"]


class Metric(NamedTuple):
    """The argument `metric`. The source then has a row for each bin that had any, with these roles:

    - `time` and `last_time`: the earliest and the latest time among the bin's rows.
    - `value`: the total, a ratio's numerator, or the measure.
    - `exposure`: for a ratio alone. The metric is `scale` * value / exposure.
    - `rows`: how many rows the bin had.
    """

    text: str
    form: Form
    additive: bool  # whether the value and exposure of a table are the sums of those of its parts
    value_sql: str
    exposure_sql: str | None = None
    scale: float = 1.0  # such as the 100 of a percentage, kept apart so that counts stay whole
    columns: tuple[str, ...] = ()  # those of the source that it reads
