"""Which family a series belongs to, and whether its values fit the one that was asked for."""

import numpy as np

from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.checks.markers import MARKERS, is_among
from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.mmpp.series import metric_of
from duckevents_udfs.runtime.jit import Bools, Floats, kernel


def family_of(series: Series, options: Options) -> str:
    """The `family` that was asked for, or else the one that the values show."""
    if options.family != "auto":
        require_fit(series, options.family, "Correct the rows, or pass family => '{}'.")
        return str(options.family)
    negative, fractional, passing = _kinds(series.values, series.exposure)
    metric = metric_of(options)
    if series.out_of and not (negative or fractional or passing or (metric and metric.form == "measure")):
        return "share"
    if negative or (metric and metric.form != "total"):
        return "measure"
    return "amount" if fractional else "count"


def marker_in(series: Series) -> float | None:
    """The one negative number among counts, if it usually marks missing data, and is too common to be a value."""
    negative = series.values[series.values < 0]
    if (
        not len(negative)
        or (negative != negative[0]).any()
        or len(negative) <= np.count_nonzero(series.values == 0) / 2
    ):
        return None
    marks = negative[0] == -1 or is_among(negative[:1], MARKERS)[0]
    return float(negative[0]) if marks and not _kinds(series.values, series.exposure)[1] else None


def require_fit(series: Series, family: str, remedy: str) -> None:
    """Refuse values that the family cannot have. `remedy` has a place for a family that can."""
    if family == "share" and not series.out_of:
        raise DataError(
            "family 'share' needs successes out of trials. Pass exposure_col, or a metric such as 'avg(flag::INT)'."
        )
    if family != "measure":
        _refuse(series, series.values < 0, f"is negative, which no {family} can be", remedy.format("measure"))
    if family == "share":
        _refuse(
            series,
            series.values > series.exposure,
            "is more than its exposure, which no share can be",
            remedy.format("count"),
        )


def as_family(series: Series, family: str, summed: bool) -> Series:
    """A measure that was given for each month, such as its mean temperature, does not grow with the month's length.

    Any other value may not either, as a stock does not. Each month's slot allows for that, but for the leap day.
    """
    if series.calendar.lattice.axis != "month" or summed or series.out_of:
        return series
    if family == "measure":
        return series._replace(exposure=np.ones(len(series.values)))
    leap = np.rint(np.diff(series.edges) / DAY) == 29
    return series._replace(exposure_variance=series.exposure_variance + leap / 28**2)


def _refuse(series: Series, bad: Bools, fault: str, remedy: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        when = series.calendar.clock.show(series.edges[first])
        raise DataError(f"the value at {when}, {series.values[first]:.15g}, {fault}. {remedy}")


@kernel
def _kinds(values: Floats, exposure: Floats) -> tuple[bool, bool, bool]:
    """Whether any value is negative, has decimals, or cannot be successes out of its exposure."""
    negative = fractional = passing = 0
    for t in range(len(values)):
        negative += values[t] < 0.0
        fractional += values[t] > np.floor(values[t])
        passing += (values[t] > exposure[t]) | (exposure[t] > np.floor(exposure[t]))
    return negative > 0, fractional > 0, passing > 0
