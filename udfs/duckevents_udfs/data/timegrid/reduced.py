"""The grid of rows that DuckDB has already reduced to bins, as it does for a `metric`."""

import numpy as np

from duckevents_udfs.data.clock import Clock, Duration
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.data.metric import Metric
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid import sums
from duckevents_udfs.data.timegrid.binning import Limit, assign
from duckevents_udfs.data.timegrid.lattice import MONDAY, Lattice, aligned
from duckevents_udfs.data.timegrid.sums import MAX_BINS, Bins, Request, true_lengths
from duckevents_udfs.runtime.jit import Bools, Floats

_USUAL_SHARE = 0.95  # of the other bins, whose rows must reach further for a bin to be partial


def lattice_of(every: Duration | float, clock: Clock) -> Lattice:
    """The bins that DuckDB groups by. It cannot know when a series begins, so a zone's offset is that of MONDAY."""
    return aligned(every, clock, MONDAY)


def reduced_bins(series: Table, metric: Metric, request: Request) -> Bins:
    """What `sum_into_bins` gives for raw rows, for a series that has one row a bin. `totals` is the role `value`.

    A total is zero in a bin with no rows, unless `missing` says otherwise; any other form is unobserved there.
    Only a total can be `partial`, or have an `exposure` other than 1.
    """
    assert request.every is not None
    clock = request.clock
    rows, times = sums.in_order(series, request.until)
    lattice = lattice_of(request.every, clock)
    if request.lattice is not None and sums.asked_lattice(request, MONDAY) != lattice:
        raise DataError("the model's bins start at other times than those of a metric. Fit it with this metric.")
    limit = Limit(MAX_BINS, "bins", series.column_name("time"))
    binning = assign(times, lattice, clock, False, limit)
    sums.refuse_long_gap(times, binning, lattice, clock, limit)
    if request.until is not None:
        binning = sums.reaching(binning, request.until, lattice, clock, limit)

    first, edges, index = binning
    size = len(edges) - 1
    is_total = metric.form == "total"
    length = true_lengths(edges, lattice, clock, request.zone) if is_total else np.ones(size)
    totals = np.where((length > 0) & (is_total and request.missing != "unknown"), 0.0, np.nan)
    totals[index] = series.numbers("value")[rows]
    partial = np.zeros(size, bool)
    if is_total:
        tails = edges[index + 1] - series.times("last_time")[rows]
        partial[index] = cut_short(times - edges[index], tails, request.until is not None, 1e-6 * lattice.span)
    bins = Bins(
        lattice=lattice,
        first=first,
        edges=edges,
        totals=totals,
        exposure=np.where(length > 0, length, 1.0),
        exposure_variance=(1 - 1 / np.maximum(length, 0.5)) ** 2 * (lattice.axis != "month"),
        partial=partial,
        rows=rows,
        bin_of=index,
        row_span=0.0,
    )
    return bins if request.until is None else sums.finished(bins, request.until, clock)


def cut_short(leads: Floats, tails: Floats, ended: bool, slack: float) -> Bools:
    """Whether the data starts within the first of some bins, and ends within the last.

    `leads` is the time in each bin before its first row, and `tails` that after its last. A shop's rows stop at six
    every day, and hourly totals at eleven, so an end is judged by the other bins, give or take the time `slack`.
    The last is whole if it is known to have `ended`.
    """
    partial = np.zeros(len(leads), bool)
    if len(leads) > 1:
        partial[0] = leads[0] > np.quantile(leads[1:], _USUAL_SHARE) + slack
        partial[-1] = not ended and tails[-1] > np.quantile(tails[:-1], _USUAL_SHARE) + slack
    return partial
