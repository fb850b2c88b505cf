"""What the searches and the sampler take a series to be: Poisson, but for a rhythm and a dispersion."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import Clock
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.intensity import dispersion, rhythm
from duckevents_udfs.intensity.functional_pruning import split_gain
from duckevents_udfs.intensity.rhythm import ZoneOffsets
from duckevents_udfs.intensity.timeline import Cells, Timeline
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel

ESTIMATED = 0.0
"""In place of a dispersion, asks for it to be estimated."""


class Request(NamedTuple):
    """The model that a call asks for."""

    dispersion: float  # or ESTIMATED
    period: int  # an index into rhythm.PERIODS
    plain: bool  # whether the call sets the number of pieces and says nothing of the model

    @classmethod
    def of(cls, options: Options, clock: Clock) -> "Request":
        """Read the arguments `dispersion` and `period`."""
        if options.given & {"pieces", "max_pieces", "penalty"} and not options.given & {"dispersion", "period"}:
            return cls(1.0, rhythm.NONE, True)
        if clock.numeric and options.period in ("day", "week"):
            raise UsageError(
                f"period => '{options.period}' needs dates or timestamps, but the time column holds numbers. "
                "Convert it, as to_timestamp does, or leave out period."
            )
        period = rhythm.NONE if clock.numeric else rhythm.PERIODS.index(options.period)
        return cls(ESTIMATED if options.dispersion == "auto" else float(options.dispersion), period, False)


class Model(NamedTuple):
    """A series, ready to be searched or sampled."""

    cells: Cells  # with the rhythm in their exposure
    dispersion: float
    period: int  # an index into rhythm.PERIODS
    penalty: float  # the default cost of a change, at that dispersion


@kernel
def default_penalty(cells: int, events_a_bin: float) -> float:
    """The cost of a change at which about 4% of constant-rate Poisson sequences are split.

    A false piece inside needs two changes, hence half the logarithm of the places to choose from. One at
    either end needs one, and a single short wait can pay for it, unless bins keep waits from being short.
    The constants are fitted to simulations, and the benchmark checks them on others.
    """
    return 3.25 + 0.5 * math.log(cells + 1500 / (1 + 100 * events_a_bin))


@kernel
def fit(line: Timeline, request: Request, zone: ZoneOffsets, stop: Stop) -> Model:
    """Find the rhythm, and then the dispersion that is left, as far as `request` leaves them open."""
    size = len(line.times) - 1
    mean_rate = max(line.counts[size], 1.0) / line.observed[size]
    penalty = default_penalty(size, line.bin_width * mean_rate)
    cells, period = _without_rhythm(line, request.period, zone, np.ones(size))
    # A change within a cycle leaks into the rhythm, so that is fitted again around the major changes.
    # The leak can itself look like changes, so the first refit takes the strongest alone.
    for first_refit in (True, False):
        if period == rhythm.NONE:
            break
        edges = dispersion.major_edges(cells, penalty, stop)
        if len(edges) == 2:
            break
        levels = _levels(cells, _strongest_change(cells, edges) if first_refit else edges)
        refitted, found_again = _without_rhythm(line, request.period, zone, levels)
        if found_again >= period:
            cells = refitted
            period = found_again
    found = dispersion.estimate(cells, penalty, stop) if request.dispersion == ESTIMATED else request.dispersion
    return Model(cells, found, period, dispersion.scaled_penalty(penalty, found))


@kernel
def _without_rhythm(line: Timeline, period: int, zone: ZoneOffsets, levels: Floats) -> tuple[Cells, int]:
    """The cells with the rhythm in their exposure, and its period, given each cell's relative rate `levels` (n,)."""
    weighted, found = rhythm.rescale(line, period, zone, levels)
    mean_rate = max(line.counts[-1], 1.0) / line.observed[-1]
    cells = Cells(line.counts, np.empty(len(weighted)), np.empty(len(weighted)))
    for i in range(len(weighted)):
        cells.exposure[i] = weighted[i] * mean_rate
        cells.duration[i] = line.observed[i] * mean_rate
    return cells, found


@kernel
def _levels(cells: Cells, edges: Ints) -> Floats:
    """The rate (n,) of the piece that each cell is in."""
    levels = np.empty(len(cells.counts) - 1)
    for piece in range(len(edges) - 1):
        start, end = edges[piece], edges[piece + 1]
        levels[start:end] = (cells.counts[end] - cells.counts[start]) / (cells.exposure[end] - cells.exposure[start])
    return levels


@kernel
def _strongest_change(cells: Cells, edges: Ints) -> Ints:
    """Both ends, and between them the edge that adds most to the log-likelihood of its two pieces."""
    kept = np.zeros(3, np.int64)
    kept[2] = edges[-1]
    top = -np.inf
    for i in range(1, len(edges) - 1):
        added = split_gain(cells, edges[i - 1], edges[i], edges[i + 1])
        if added > top:
            top = added
            kept[1] = edges[i]
    return kept
