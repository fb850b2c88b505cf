"""One series' reduced rows as dense arrays of bins by leaves."""

from dataclasses import dataclass
from math import comb

import numpy as np
import pyarrow.compute as pc

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import Clock
from duckevents_udfs.data.errors import DataError, TooShortError, UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid import sums
from duckevents_udfs.data.timegrid.binning import Binning, Limit, assign
from duckevents_udfs.data.timegrid.lattice import Lattice
from duckevents_udfs.data.timegrid.reduced import cut_short, lattice_of
from duckevents_udfs.data.timegrid.steps import Steps
from duckevents_udfs.runtime.jit import Bools, Floats, Ints
from duckevents_udfs.subsets.segments import NULL, Cells, Dimension, Segments

MAX_BINS = 200_000
MAX_CELLS = 50_000_000
"""Bins times leaves."""
MAX_SUMS = 150_000_000
"""Bins times segments."""
MAX_MEMBERSHIPS = 20_000_000
"""Leaves times cuboids."""
MAX_VALUE = 1e100
MIN_BINS = 3

_LEAVES_AT_ONCE = 256
_UNIQUE = 0.9  # distinct values to a row, from which a column is an identifier
_ENOUGH_ROWS = 50  # to tell that
_SLACK = 0.05  # of a bin, by which its rows may start later or end earlier than usual


@dataclass
class Cube:
    """The metric is `scale` * values / exposure for a ratio. A total's exposure is its bin's length, in usual bins."""

    steps: Steps
    lattice: Lattice
    segments: Segments
    values: Floats
    exposure: Cells  # 0 where unobserved
    rows: Floats  # of each leaf
    first_bins: Ints  # in which each leaf has a row
    whole_bins: Bools  # false where the data starts or ends within a bin
    ratio: bool
    scale: float

    def __len__(self) -> int:
        return len(self.values)

    def seen(self, stop: int) -> Bools:
        """The leaves that have a row before this bin."""
        return self.first_bins < stop

    def touched(self, start: float, end: float) -> slice:
        """The bins that a stretch of time touches, or that hold an instant."""
        edges = self.steps.edges
        first = int(np.searchsorted(edges[1:], start, "right"))
        return slice(first, int(np.searchsorted(edges[:-1], end, "right" if end == start else "left")))


def read(batch: Batch, index: int) -> Cube:
    """A series' cube. Its source has a row for each leaf, in which times, values and exposures are lists by bin.

    One more row is for the whole series, and alone has the latest time of each bin.
    """
    leaves, options = batch.series(index), batch.options
    is_leaf = leaves.arrow("last_time").is_null().to_numpy(zero_copy_only=False)
    dimensions = [_dimension(leaves, role, is_leaf) for role in leaves.role_names("dimensions")]
    # Sums of floats depend on their order, so the leaves are given one.
    order = np.lexsort([dimension.codes for dimension in reversed(dimensions)])
    dimensions = [dimension._replace(codes=dimension.codes[order]) for dimension in dimensions]
    order = np.flatnonzero(is_leaf)[order]
    rows = leaves.numbers("rows")[order]
    _refuse_identifiers(dimensions, rows.sum())

    parts = [order[start : start + _LEAVES_AT_ONCE] for start in range(0, len(order), _LEAVES_AT_ONCE)]
    whole = _cells(leaves, np.flatnonzero(~is_leaf), "time", "last_time")
    clock = whole.clock
    if clock.kind == "TIMESTAMPTZ" and options.tz:
        clock = Clock("TIMESTAMPTZ", options.tz)
    lattice = lattice_of(options.every, clock)
    until = None if options.until is None else clock.instant(options.until, "until")
    first, edges, _ = _bins(whole, lattice, clock, until)
    size = len(edges) - 1
    segments = _segments(dimensions, options.max_depth, size)

    ratio = options.metric.form == "ratio"
    values = np.zeros((size, len(order)))
    exposure = np.zeros(values.shape, np.float32)
    if not ratio:
        exposure += sums.true_lengths(edges, lattice, clock, options.tz)[:, None]
    first_bins = np.full(len(order), size)

    def fill(number: int) -> None:
        cells = _cells(leaves, parts[number], "time", "value", *["exposure"] * ratio)
        lengths = pc.list_value_length(leaves.arrow("time")).to_numpy()[parts[number]]
        bins = lattice.containing(cells.times(), clock) - first
        kept = slice(None) if until is None else bins < size
        at = bins[kept], np.repeat(number * _LEAVES_AT_ONCE + np.arange(len(lengths)), lengths)[kept]
        own = _checked(cells, "value")[kept]
        own_exposure = _checked(cells, "exposure")[kept] if ratio else exposure[at]
        observed = ~np.isnan(own) & (own_exposure > 0)
        values[at] = np.where(observed, own, 0.0)
        exposure[at] = np.where(observed, own_exposure, 0.0)
        np.minimum.at(first_bins, at[1], at[0])

    batch.workers.map(fill, range(len(parts)))
    steps = Steps(edges, clock, lattice)
    whole_bins = _whole_bins(batch, index, steps, np.sort(whole.times()), np.sort(whole.times("last_time")))
    return Cube(steps, lattice, segments, values, exposure, rows, first_bins, whole_bins, ratio, options.metric.scale)


def _dimension(leaves: Table, role: str, is_leaf: Bools) -> Dimension:
    """Its values in order, with whole numbers by size and NULL last."""
    encoded = leaves.arrow(role).filter(is_leaf).fill_null(NULL).dictionary_encode()
    values = encoded.dictionary.to_pylist()
    order = sorted(range(len(values)), key=lambda code: _rank(values[code]))
    codes = np.argsort(order)[encoded.indices.to_numpy()]
    return Dimension(leaves.column_name(role), [values[code] for code in order], codes)


def _rank(value: str) -> tuple[bool, int, str]:
    return value == NULL, len(value) * value.isdigit(), value


def _cells(leaves: Table, chosen: Ints, *wanted: str) -> Table:
    """These roles, with a row for each bin of each of some leaves."""
    roles = {role: leaves.column_name(role) for role in wanted}
    columns = {name: leaves.arrow(role).take(chosen).flatten() for role, name in roles.items()}
    return Table("source", columns, roles, slice(0, len(columns[roles["time"]])))


def _checked(cells: Table, role: str) -> Floats:
    numbers = cells.numbers(role)
    limit = MAX_VALUE if role == "value" else 1e30
    cells.refuse(role, np.abs(numbers) > limit, f"a sum past the limit of {limit:g}", "Use a larger unit.")
    if role == "exposure":
        cells.refuse(role, numbers < 0, "a negative sum", "Divide by something that is never negative.")
    return numbers


def _bins(whole: Table, lattice: Lattice, clock: Clock, until: float | None) -> Binning:
    """From the bin of the first row to that of the last, or to the last that ends by `until`."""
    times = whole.times()
    ends = np.array([times.min(), times.max() if until is None else max(until, times.min())])
    binning = assign(ends, lattice, clock, False, Limit(MAX_BINS, "bins", whole.column_name("time")))
    edges = binning.edges if until is None else binning.edges[:-1]
    if len(edges) <= MIN_BINS:
        raise TooShortError(
            f"too short: it has under {MIN_BINS} bins of {clock.show_span(lattice.span)}. "
            "Give more data, or pass a narrower every."
        )
    return binning._replace(edges=edges)


def _refuse_identifiers(dimensions: list[Dimension], rows: float) -> None:
    for name, values, _ in dimensions:
        if rows >= _ENOUGH_ROWS and len(values) > _UNIQUE * rows:
            raise UsageError(
                f"dimension {name} has {len(values):,} values in {rows:,.0f} rows, so it is unique to nearly each row, "
                "and its segments have no past to be compared with. Drop it from dimensions, or group its values."
            )


def _segments(dimensions: list[Dimension], max_depth: int, bins: int) -> Segments:
    """The segments, unless they would take too much memory."""
    leaves = len(dimensions[0].codes)
    widest = max(dimensions, key=lambda dimension: len(dimension.values))

    def require(count: int, noun: str, times: int, other: str, limit: int, remedy: str) -> None:
        if count * times > limit:
            raise DataError(
                f"{count:,} {noun} times {times:,} {other} pass the limit of {limit:,}. Drop the dimension "
                f"{widest.name}, which has {len(widest.values):,} values, or {remedy}."
            )

    cuboids = sum(comb(len(dimensions), depth) for depth in range(max_depth + 1))
    require(leaves, "combinations of values", bins, "bins", MAX_CELLS, "pass a wider every")
    require(leaves, "combinations of values", cuboids, "choices of dimensions", MAX_MEMBERSHIPS, "lower max_depth")
    segments = Segments(dimensions, max_depth)
    require(len(segments), "segments", bins, "bins", MAX_SUMS, "lower max_depth")
    return segments


def _whole_bins(batch: Batch, index: int, steps: Steps, earliest: Floats, latest: Floats) -> Bools:
    """All bins but a first or last one that the rows do not fill. Those get a warning.

    `earliest` and `latest` are the times of the bins that have rows, in order.
    """
    edges = steps.edges
    assert steps.lattice is not None
    first = steps.lattice.nearest(edges[:1], steps.clock)
    filled = steps.lattice.containing(earliest, steps.clock) - first
    filled = filled[filled < steps.total]
    earliest, latest = earliest[: len(filled)], latest[: len(filled)]
    leads, tails = earliest - edges[filled], edges[filled + 1] - latest
    whole = np.ones(steps.total, bool)
    whole[filled] = ~cut_short(leads, tails, batch.options.until is not None, _SLACK * (edges[1] - edges[0]))
    show = steps.clock.show
    if not whole[0]:
        batch.warn(index, f"the rows start at {show(earliest[0])}, within their first bin, so that is not judged.")
    if not whole[-1]:
        batch.warn(
            index,
            f"the rows end at {show(latest[-1])}, within their last bin, so that is not judged. "
            f"If no more will come, pass until => '{show(edges[-1])}'.",
        )
    return whole
