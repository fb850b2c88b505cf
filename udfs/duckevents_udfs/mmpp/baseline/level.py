"""The level: a smooth curve cut at steps, as a line through nodes on the log scale."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp.baseline import curve, shifts
from duckevents_udfs.mmpp.baseline.blocks import Blocking, Blocks, with_pilot
from duckevents_udfs.mmpp.baseline.curve import Shape
from duckevents_udfs.mmpp.baseline.plateaus import without_plateaus
from duckevents_udfs.mmpp.baseline.whittaker import FLAT, STRAIGHT, WIDEST
from duckevents_udfs.mmpp.period import Calendar
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel, unsigned, zero
from duckevents_udfs.runtime.vectormath import exp

_RAMP_ERROR = 0.25  # of a step's size: the deviation of the level while it is on its way
_INNER_BIAS = 0.1  # a smoother's bias away from the ends, relative to that at them
_MAX_LOG_CHANGE = 10.0  # that a forecast may make


class Level(NamedTuple):
    """Nodes, with bins counted from the first that was fitted, and how the level goes on past them."""

    bins: Floats
    logs: Floats
    variances: Floats  # of the logs
    slope: float  # a bin, at the end
    reach: float  # bins over which that slope fades
    wander: float  # the variance that the log level gains a bin


class Shift(NamedTuple):
    """A step that starts at a bin."""

    start: int
    change: float  # in the log level, as far as it lasts
    evidence: float  # twice the log Bayes factor


class LevelFit(NamedTuple):
    """A level, with the shape that was chosen for its curve and the steps that cut it."""

    level: Level
    shape: Shape
    shifts: list[Shift]


def blocking_for(calendar: Calendar, bins: int, first_slot: int, drift: object, tuning: Tuning) -> Blocking:
    """Blocks of a day, or of a period on a numeric axis, unless the series is too short to have many."""
    per_block = calendar.bins_per_day if calendar.slots >= 12 or not calendar.clock.numeric else 1
    if calendar.days == 1:
        per_block = min(
            per_block, max(bins / tuning.lasting_blocks, calendar.slots if bins > 14 * calendar.slots else 1)
        )
    size = max(round(per_block), 1)
    cycle = max(round(calendar.slots / size), 1)
    if not isinstance(drift, str):
        lasting = min(calendar.clock.span(drift, "drift") / calendar.lattice.span / size, 4 * WIDEST)  # type: ignore[arg-type]
    else:
        longest = max(12 / calendar.lattice.width, 4) if calendar.lattice.axis == "month" else tuning.lasting_blocks
        lasting = min(longest, max(bins / size / 4, 2 * cycle))
    offset = first_slot % size if calendar.per_day == size else 0
    return Blocking(size, offset, max(round(lasting), 1), cycle if cycle <= lasting else 1)


def fit(
    blocks: Blocks, blocking: Blocking, counts: Floats, mean: Floats, learn: Bools, drift: object, tuning: Tuning
) -> LevelFit:
    """The level by which `mean` must be multiplied. `blocks` holds the totals of `counts` and `mean`."""
    steps = [] if drift == "none" else sorted(shifts.find_steps(blocks, blocking, tuning))
    bounds = [0, *(block for step in steps for block in step[:2]), len(blocks.observed)]
    pieces = np.array(bounds).reshape(-1, 2)
    blocks = without_plateaus(_piloted_apart(blocks, pieces, blocking) if steps else blocks)
    if blocking.size > 1 and steps:
        # A step may fall within a block on either side of its date.
        beside = np.clip(np.array([[step.start - 1, step.end] for step in steps]).ravel(), 0, bounds[-1] - 1)
        exposure = blocks.exposure.copy()
        exposure[beside] = 0.0
        blocks = blocks._replace(exposure=exposure)
    if drift == "auto":
        shape, dispersion = curve.choose_shape(blocks, pieces, blocking.lasting, tuning.level_freedom)
    else:
        shape = Shape(FLAT if drift == "none" else max(blocking.lasting / 4, 0.5), True)
        dispersion = blocks.dispersion
    logs = curve.fit_curve(blocks, pieces, shape, dispersion, tuning.level_freedom)

    edges = np.minimum(np.maximum(pieces * blocking.size - blocking.offset, 0), len(counts))
    found = []
    for place, step in enumerate(steps):
        old = logs[step.start - 1]
        new = logs[step.end]
        # A step within a block leaves that block half way, like a ramp.
        if step.end - step.start <= 1 and blocking.size > 1:
            low = max(edges[place, 1] - blocking.size, 0)
            near = slice(low, edges[place + 1, 0] + blocking.size)
            moment = low + shifts.likeliest_bin(counts[near], mean[near], learn[near], math.exp(old), math.exp(new))
            edges[place, 1] = edges[place + 1, 0] = moment
        found.append(Shift(int(edges[place, 1]), step.change, step.evidence))
    bins, node_logs, variances = _nodes(logs, pieces, edges, blocking, shape.bandwidth)
    level = Level(bins, node_logs, variances, *_outlook(logs[pieces[-1, 0] :], shape, blocking.size))
    return LevelFit(level, shape, found)


def _piloted_apart(blocks: Blocks, pieces: Ints, blocking: Blocking) -> Blocks:
    """The blocks with a pilot for each piece, since a running median leans towards what lies beyond a step."""
    pilot = blocks.pilot.copy()
    for start, end in pieces:
        if blocks.exposure[start:end].any():
            pilot[start:end] = with_pilot(blocks.observed[start:end], blocks.exposure[start:end], blocking).pilot
    return blocks._replace(pilot=pilot)


@kernel
def pilot_level(blocks: Blocks, blocking: Blocking) -> Level:
    """The running median as a level."""
    centres = np.empty(len(blocks.pilot))
    for block in range(len(centres)):
        centres[block] = block * blocking.size + (blocking.size - 1) / 2 - blocking.offset
    return Level(centres, blocks.pilot, np.zeros(len(centres)), 0.0, 1.0, 0.0)


@kernel
def times_pilot(mean: Floats, blocks: Blocks, blocking: Blocking) -> Floats:
    """Each bin's mean at the running median."""
    factor, _ = evaluate(pilot_level(blocks, blocking), zero(), len(mean))
    for t in range(len(mean)):
        factor[t] *= mean[t]
    return factor


def simplified(level: Level) -> Level:
    """The same level without the nodes that lie on a line through their neighbours, as most of a flat one's do."""
    widths = np.maximum(np.diff(level.bins), 1e-9)
    bends = np.abs(np.diff(np.diff(level.logs) / widths)) + np.abs(np.diff(np.diff(level.variances) / widths))
    kept = np.flatnonzero(np.concatenate([[True], bends > 1e-14, [True]])[: len(level.bins)])
    return level._replace(bins=level.bins[kept], logs=level.logs[kept], variances=level.variances[kept])


def _outlook(logs: Floats, shape: Shape, size: int) -> tuple[float, float, float]:
    """The last piece's slope, how far it carries, and how fast the level becomes uncertain; all by the bin."""
    if len(logs) < 2 or shape.bandwidth == FLAT:
        return 0.0, 1.0, 0.0
    slope = float(logs[-1] - logs[-2])
    if shape.bandwidth == STRAIGHT:
        # Straight growth slows on the log scale.
        reach = 10.0 * len(logs) if shape.logarithmic else min(10.0 * len(logs), 1 / (abs(slope) + 1e-12))
        return slope / size, reach * size, (0.1 * slope) ** 2 * len(logs) / size
    return slope / size, 2 * shape.bandwidth * size, float(np.var(np.diff(logs))) * 2 * shape.bandwidth / size


@kernel
def _nodes(
    logs: Floats, pieces: Ints, edges: Ints, blocking: Blocking, bandwidth: float
) -> tuple[Floats, Floats, Floats]:
    """The bins, logs and variances of nodes at each piece's first and last bin, and at the block centres between.

    A smoother's bias is its curvature times the bandwidth squared, and is largest at a piece's ends.
    """
    bins = np.empty(len(logs) + 3 * len(pieces))
    values = np.empty(len(bins))
    variances = np.zeros(len(bins))
    centre = (blocking.size - 1) / 2 - blocking.offset
    n = 0
    for piece in range(len(pieces)):
        low, high = pieces[piece]
        first = edges[piece, 0]
        last = edges[piece, 1] - 1
        ramp = piece > 0 and first > edges[piece - 1, 1]
        n += ramp
        opening = n
        for block in range(low - 1, high + 1):
            at = first if block < low else last if block == high else block * blocking.size + centre
            if low <= block < high and not first < at < last:
                continue
            position = (at - centre) / blocking.size
            left = min(max(int(position), low), max(high - 2, low))
            rise = logs[left + 1] - logs[left] if left + 1 < high else 0.0
            bins[n] = at
            values[n] = logs[left] + rise * (position - left)
            if 0.0 < bandwidth < STRAIGHT:
                reach = min(int(2 * bandwidth) + 1, 16)
                bend = 0.0
                for near in range(max(left - reach, low + 1), min(left + reach + 1, high - 1)):
                    bend = max(bend, abs(logs[near - 1] - 2 * logs[near] + logs[near + 1]))
                inside = max(min(position - low, high - 1 - position), 0.0)
                variances[n] = (bend * bandwidth**2 * (_INNER_BIAS + math.exp(-inside / bandwidth))) ** 2
            n += 1
        if ramp:
            bins[opening - 1] = (bins[opening - 2] + bins[opening]) / 2
            values[opening - 1] = (values[opening - 2] + values[opening]) / 2
            variances[opening - 1] = (_RAMP_ERROR * (values[opening] - values[opening - 2])) ** 2
    return bins[:n], values[:n], variances[:n]


@kernel
def evaluate(level: Level, first: int, size: int) -> tuple[Floats, Floats]:
    """The level and its relative variance at `size` bins from `first` on, which may lie outside the fitted ones."""
    factor = np.empty(size)
    variance = np.empty(size)
    bins, logs, variances = level[:3]
    last = len(bins) - 1
    t = 0
    while t < size and first + t < bins[0]:
        factor[t] = logs[0]
        variance[t] = variances[0] + min(level.wander * (bins[0] - first - t), 1.0)
        t += 1
    for node in range(last):
        width = max(bins[node + 1] - bins[node], 1e-9)
        rise = (logs[node + 1] - logs[node]) / width
        growth = (variances[node + 1] - variances[node]) / width
        past = max(min(math.ceil(bins[node + 1]) - first, size), t)
        start = bins[node] - first
        node_log = logs[node]
        node_variance = variances[node]
        for inner in range(t, past):
            factor[unsigned(inner)] = node_log + rise * (inner - start)
            variance[unsigned(inner)] = node_variance + growth * (inner - start)
        t = past
    while t < size:
        beyond = first + t - bins[last]
        change = -level.slope * level.reach * math.expm1(-beyond / level.reach)
        factor[t] = logs[last] + min(max(change, -_MAX_LOG_CHANGE), _MAX_LOG_CHANGE)
        variance[t] = variances[last] + min(level.wander * beyond, 1.0)
        t += 1
    for t in range(size):
        factor[t] = exp(factor[t])
    return factor, variance


def describe(shape: Shape, blocking: Blocking, calendar: Calendar, options: Options) -> str:
    """'none', 'linear', or about the shortest change that the level follows."""
    if shape.bandwidth in (FLAT, STRAIGHT):
        return "none" if shape.bandwidth == FLAT else "linear"
    if not isinstance(options.drift, str):
        return calendar.clock.show_span(calendar.clock.span(options.drift, "drift"))
    return calendar.clock.show_span(round(4 * shape.bandwidth) * blocking.size * calendar.lattice.span)
