"""Lasting changes, such as a shop that opens. They are found first, so that no baseline is learned across one.

Time is cut into blocks of whole cycles. A segment has shifted within a block if each of the next few lies beyond each
of the few before, by far more than it moves from one block to the next. An event, which comes back, cannot do that.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Bools, Floats, kernel
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.stats.medians import MEDIAN_SQUARE
from duckevents_udfs.subsets import naming
from duckevents_udfs.subsets.cube import Cube
from duckevents_udfs.subsets.incidents import Incident
from duckevents_udfs.subsets.rhythm import Rhythm

_SIDE = 3  # blocks
_FEWEST_BLOCKS = 2 * _SIDE + 1
_LEAST_SCORE = 3.0
_PRIOR_STEPS = 3.0  # of a Poisson count's noise, beside a segment's own
_SPARED = 4  # of its greatest moves. A closing and an opening each make up to two.


class Blocks(NamedTuple):
    """(blocks, leaves), in units like counts. Block b is bins b * width:(b + 1) * width."""

    values: Floats
    exposure: Floats
    width: int


def find(cube: Cube, rhythm: Rhythm, longest: int, learnable: Bools, unit: float, workers: Workers) -> list[Incident]:
    """The shifts that last over `longest` bins. Each spans the bins that showed it, from the first at the new level."""
    width = rhythm.period * -(-max(longest, 6) // (2 * rhythm.period))
    count = len(cube) // width
    if count < _FEWEST_BLOCKS:
        return []
    blocks = _blocks(cube, width, count, learnable, unit)
    segments = cube.segments
    values = np.array(workers.map(segments.sums, list(blocks.values)))
    exposure = np.array(workers.map(segments.sums, list(blocks.exposure)))
    if not cube.ratio:
        exposure /= np.maximum(exposure.max(axis=0), 1e-300)
    squares, dispersion = separations(values, exposure)
    cost = segments.costs(cube.seen(len(cube)))
    scores = (count + 1) / 2 * np.log1p(squares / count) - cost - np.log(count)

    shifts = []
    claimed = np.zeros(blocks.values.shape, bool)
    suspects = np.argwhere(scores > _LEAST_SCORE)
    for block, seed in suspects[np.argsort(-scores[tuple(suspects.T)], kind="stable")].tolist():
        workers.check()
        own = np.flatnonzero(segments.leaves([seed]))
        step, _ = _step(blocks, block, own)
        if (step * ~claimed[block, own]).sum() * step.sum() <= step.sum() ** 2 / 2:
            continue
        members = _named(cube, blocks, block, seed, claimed[block], dispersion, cost)
        inside = segments.leaves(members)
        claimed[max(block - _SIDE + 1, 0) : block + _SIDE, inside] = True
        claimed[max(block - _SIDE + 1, 0) : block + _SIDE, own] = True
        # A shift has no end to sum up to, so it is scored by what it does to one bin.
        score = (count + 1) / 2 * np.log1p(squares[block, seed] / width / count) - cost[seed]
        shifts.append(_placed(cube, Incident(members, inside, 0, 0, float(score), lasting=True), block, width))
    return shifts


def eras_of(cube: Cube, shifts: list[Incident]) -> np.ndarray:
    """(bins, leaves): the number of shifts that each leaf has been through."""
    eras = np.zeros(cube.values.shape, np.uint8)
    for shift in shifts:
        eras[shift.start :, shift.inside] += 1
    return eras


def _blocks(cube: Cube, width: int, count: int, learnable: Bools, unit: float) -> Blocks:
    values, exposure = np.zeros((2, count, cube.values.shape[1]))
    for t in np.flatnonzero(learnable[: count * width]):
        values[t // width] += cube.values[t]
        exposure[t // width] += cube.exposure[t]
    return Blocks(values / unit, exposure, width)


@kernel
def separations(values: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """(blocks, segments): the squared gap between the sides of each block, in standard deviations; and dispersions."""
    count, size = values.shape
    squares = np.zeros((count, size))
    dispersion = np.empty(size)
    for segment in range(size):
        exposed = exposure[:, segment]
        levels = np.empty(count)
        for block in range(count):
            levels[block] = values[block, segment] / exposed[block]
        dispersion[segment], quiet = _dispersions(levels, exposed)
        for block in range(_SIDE, count - _SIDE):
            low_before = low_after = least_exposure = np.inf
            high_before = high_after = -np.inf
            for away in range(1, _SIDE + 1):
                low_before, high_before = min(low_before, levels[block - away]), max(high_before, levels[block - away])
                low_after, high_after = min(low_after, levels[block + away]), max(high_after, levels[block + away])
                least_exposure = min(least_exposure, exposed[block - away], exposed[block + away])
            low, high = min(high_before, high_after), max(low_before, low_after)
            if least_exposure > 0.0 and high > low:
                # Seasons swing, but not to nothing.
                noise = min(quiet, dispersion[segment]) if low == 0.0 else dispersion[segment]
                squares[block, segment] = _square(low, high, least_exposure) / noise
    return squares, dispersion


@kernel
def _dispersions(levels: Floats, exposure: Floats) -> tuple[float, float]:
    """From the moves between blocks: by their mean, which takes in the seasons, and by their median."""
    moves = np.empty(len(levels))
    count = 0
    for block in range(1, len(levels)):
        move = _square(levels[block - 1], levels[block], min(exposure[block - 1], exposure[block])) / 2
        if move >= 0.0 and (levels[block - 1] != 0.0 or levels[block] != 0.0):
            place = count
            while place and moves[place - 1] > move:
                moves[place] = moves[place - 1]
                place -= 1
            moves[place] = move
            count += 1
    if not count:
        return 1.0, 1.0
    spared = min(_SPARED, count // 4)
    # The second factor about makes up for the loss of the greatest moves from normal noise.
    mean = moves[: count - spared].sum() / (count - spared) * (1.0 + 3.0 * spared / count)
    median = moves[count // 2] / MEDIAN_SQUARE
    weight = count / (count + _PRIOR_STEPS)
    return weight * mean + 1.0 - weight, weight * median + 1.0 - weight


@kernel
def _square(one: float, other: float, exposure: float) -> float:
    """The squared difference of two levels, over the variance of a Poisson count between them."""
    return ((one - other) * exposure) ** 2 / ((abs(one) + abs(other)) / 2 * exposure + 1.0)


def _step(blocks: Blocks, block: int, leaves: np.ndarray | slice) -> tuple[Floats, Floats]:
    """For each of some leaves, what a block holds after this one less what it would have before, and the latter."""
    sides = slice(block - _SIDE, block), slice(block + 1, block + 1 + _SIDE)
    before, after = (blocks.values[side, leaves].mean(axis=0) for side in sides)
    exposed_before, exposed_after = (blocks.exposure[side, leaves].mean(axis=0) for side in sides)
    expected = np.divide(before * exposed_after, exposed_before, after.copy(), where=exposed_before > 0)
    return after - expected, expected


def _named(
    cube: Cube, blocks: Blocks, block: int, seed: int, claimed: Bools, dispersion: Floats, cost: Floats
) -> list[int]:
    """A rise is named as the drop that it is when time runs backwards, since a new shop has nothing to rise from."""
    step, volume = _step(blocks, block, slice(None))
    step[claimed] = 0.0
    if step[cube.segments.leaves([seed])].sum() > 0:
        step, volume = -step, volume + step
    sums = cube.segments.sums
    return naming.name(cube.segments, naming.Change(step, sums(step), sums(np.abs(volume)), dispersion, cost), seed)


def _placed(cube: Cube, shift: Incident, block: int, width: int) -> Incident:
    """With its first bin: that from which the bins are nearer to their level in later blocks than in earlier ones."""
    first, stop = (block - _SIDE) * width, (block + _SIDE + 1) * width
    values, exposure = (
        cells[first:stop, shift.inside].sum(axis=1, dtype=np.float64).reshape(-1, width)
        for cells in (cube.values, cube.exposure)
    )
    before, after = (
        values[side].sum(axis=0) / np.maximum(exposure[side].sum(axis=0), 1e-300) * exposure
        for side in (slice(_SIDE), slice(_SIDE + 1, None))
    )
    nearer_before = (np.abs(values - after) - np.abs(values - before)).ravel()
    offset = 1 + int(nearer_before.cumsum()[:-1].argmax())
    shift.start, shift.stop = first + offset, stop
    shift.impact = float((values - before).ravel()[offset:].sum())
    return shift
