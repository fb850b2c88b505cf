"""Reversible-jump sampling of the changes (section 3), with the Gamma levels integrated out.

The prior on the changes is a Poisson process: a Poisson number of them, at uniform times. With the levels
gone, a jump needs no Jacobian, and a level is drawn only when a state is recorded. Times are in the units
of `Cells`, where the series' mean rate is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.jit import Floats, Ints, Stop, inline, kernel, stopped

# The state is a linked list in one table, so that any change is picked, added or removed in constant time.
# A row is a change and the piece that it starts. Its PLACE is where the prior put it; its EXPOSURE and
# COUNT are the running totals where it takes effect, which in binned data is the nearest edge of a bin.
_PLACE, _EXPOSURE, _COUNT, _SCORE, _NEXT, _PREVIOUS = range(6)
_END, _START, _FIRST_CHANGE = range(3)

_SHIFTS, _SINGLES = 0.4, 0.35
"""The shares of steps that move a change, and that add or remove one. The rest add or remove a pair."""
_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)

Point = tuple[float, float, float]
"""A change's place, exposure and count."""


class Events(NamedTuple):
    """`cells` has a row a cell and one for the end: its exposure, the events before it, those up to and
    with its own, and the width of its bins, or 0. `index` gives the cell at equal steps of exposure."""

    cells: Floats  # (n + 1, 4)
    index: Ints


class Prior(NamedTuple):
    changes: float  # the mean of their Poisson number
    shape: float  # of the levels' Gamma
    exposure: float  # its rate parameter
    likelihood: float  # 1, or 0 to switch the data off


class Draws(NamedTuple):
    """What one chain records."""

    rates: Floats  # (grid, draws)
    mean: Floats  # (grid,): the sum over draws of the rate's conditional mean
    changed: Floats  # (grid,): the draws with a change nearest to this time
    pieces: Ints  # (draws,)


@inline
def _marginal(events: float, exposure: float, prior: Prior, constant: float) -> float:
    """log of a piece's likelihood with its level integrated out, less that at rate 1.

    Stirling's series lets the large terms cancel on paper, which keeps counts of 1e9 precise.
    """
    if prior.likelihood == 0.0:
        return 0.0
    m, d = events + prior.shape, exposure + prior.exposure
    if m < 10.0:
        return constant + math.lgamma(m) - m * math.log(d) + d
    u = 1.0 / m
    series = _HALF_LOG_TAU - 0.5 * math.log(m) + u * (1 / 12 - u * u * (1 / 360 - u * u * (1 / 1260)))
    return constant + m * math.log(m / d) + (d - m) + series


@inline
def _between(left: Point, right: Point, prior: Prior, constant: float) -> float:
    return _marginal(right[2] - left[2], right[1] - left[1], prior, constant)


@inline
def _locate(cells: Floats, index: Ints, place: float) -> Point:
    step = min(int(place * ((len(index) - 2) / cells[len(cells) - 1, 0])), len(index) - 2)
    cell, last = index[step], index[step + 1]
    while cell < last:
        middle = (cell + last + 1) >> 1
        cell, last = (middle, last) if cells[middle, 0] <= place else (cell, middle - 1)
    start, width = cells[cell, 0], cells[cell, 3]
    if width == 0.0:
        return place, place, cells[cell, 2]
    edge = start + width * math.floor((place - start) / width + 0.5)
    if edge > cells[cell + 1, 0] - 0.5 * width:
        return place, cells[cell + 1, 0], cells[cell + 1, 1]
    return place, edge, cells[cell, 2] if edge > start else cells[cell, 1]


@inline
def _point(state: Floats, row: int) -> Point:
    return state[row, _PLACE], state[row, _EXPOSURE], state[row, _COUNT]


@inline
def _insert(state: Floats, row: int, after: int, point: Point, score: float) -> None:
    following = int(state[after, _NEXT])
    state[row, _PLACE], state[row, _EXPOSURE], state[row, _COUNT] = point
    state[row, _SCORE], state[row, _NEXT], state[row, _PREVIOUS] = score, following, after
    state[after, _NEXT] = state[following, _PREVIOUS] = row


@inline
def _remove(state: Floats, row: int, last: int) -> None:
    """Unlink `row`, and fill its gap in the table with the `last` row."""
    state[int(state[row, _PREVIOUS]), _NEXT] = state[row, _NEXT]
    state[int(state[row, _NEXT]), _PREVIOUS] = state[row, _PREVIOUS]
    if row != last:
        for column in range(6):
            state[row, column] = state[last, column]
        state[int(state[row, _PREVIOUS]), _NEXT] = state[int(state[row, _NEXT]), _PREVIOUS] = row


@inline
def _scales(left: Point, right: Point) -> float:
    """The range of log lengths that proposals span: from the whole stretch to well under one event's share."""
    return math.log(right[2] - left[2] + 2.0) + 2.0


@inline
def _accept(log_ratio: float, odds: float, draw: float) -> bool:
    return log_ratio > -60.0 and draw < odds * math.exp(min(log_ratio, 600.0))


@inline
def _constant(prior: Prior) -> float:
    return prior.shape * math.log(prior.exposure) - math.lgamma(prior.shape) - prior.exposure


@kernel
def start_state(events: Events, prior: Prior, places: Floats, capacity: int) -> Floats:
    """A table with room for `capacity` changes that holds those at `places`, in rising order."""
    cells, index = events
    state = np.zeros((_FIRST_CHANGE + capacity, 6))
    state[_END, _PLACE] = state[_END, _EXPOSURE] = cells[len(cells) - 1, 0]
    state[_END, _COUNT], state[_END, _PREVIOUS] = cells[len(cells) - 1, 1], _START
    for i in range(len(places)):
        _insert(state, _FIRST_CHANGE + i, _START + i, _locate(cells, index, places[i]), 0.0)
    for row in range(_START, _FIRST_CHANGE + len(places)):
        following = _point(state, int(state[row, _NEXT]))
        state[row, _SCORE] = _between(_point(state, row), following, prior, _constant(prior))
    return state


@kernel
def advance(
    events: Events, prior: Prior, state: Floats, changes: int, steps: int, rng: np.random.Generator, stop: Stop
) -> int:
    """Take Metropolis-Hastings steps; return the new number of changes.

    A birth picks one of the k + 1 pieces and a time in its length L, and the death that undoes it one of
    k + 1 changes, so its odds are the prior's density of changes times L. Pairs are born together because a
    short burst is improbable with only one of its ends.
    """
    cells, index = events
    constant, density = _constant(prior), prior.changes / state[_END, _PLACE]
    for _ in range(steps):
        if stopped(stop):
            break
        move, pick = rng.random(), rng.random()
        pair = move >= _SHIFTS + _SINGLES
        birth = _SHIFTS <= move < _SHIFTS + _SINGLES / 2 or move >= (1.0 + _SHIFTS + _SINGLES) / 2
        free = _FIRST_CHANGE + changes
        if birth:
            if free + 2 > len(state):
                continue
            row = _START + int(pick * (changes + 1))
            left, right = _point(state, row), _point(state, int(state[row, _NEXT]))
            length, width = right[0] - left[0], 0.0
            odds = density * length
            if pair:
                scales = _scales(left, right)
                width = length * math.exp(-scales * rng.random())
                odds = density * density * width * scales * (length - width) * (changes + 1) / (changes + 2)
            first = second = _locate(cells, index, left[0] + (length - width) * rng.random())
            inner = 0.0
            if pair:
                second = _locate(cells, index, first[0] + width)
                inner = _between(first, second, prior, constant)
            head, tail = _between(left, first, prior, constant), _between(second, right, prior, constant)
            inside = left[0] < first[0] and second[0] < right[0]
            if inside and _accept(head + inner + tail - state[row, _SCORE], odds, rng.random()):
                state[row, _SCORE] = head
                _insert(state, free, row, second, tail)
                if pair:
                    _insert(state, free + 1, row, first, inner)
                changes += 1 + pair
            continue

        if changes == 0:
            continue
        row = _FIRST_CHANGE + int(pick * changes)
        previous, following = int(state[row, _PREVIOUS]), int(state[row, _NEXT])
        left, right = _point(state, previous), _point(state, following)
        current = state[previous, _SCORE] + state[row, _SCORE]
        if move < _SHIFTS:
            reach = (right[0] - left[0]) * math.exp(-_scales(left, right) * rng.random())
            place = state[row, _PLACE] + reach * (2.0 * rng.random() - 1.0)
            if left[0] < place < right[0]:
                moved = _locate(cells, index, place)
                head, tail = _between(left, moved, prior, constant), _between(moved, right, prior, constant)
                if _accept(head + tail - current, 1.0, rng.random()):
                    state[row, _PLACE], state[row, _EXPOSURE], state[row, _COUNT] = moved
                    state[previous, _SCORE], state[row, _SCORE] = head, tail
            continue

        odds = density * (right[0] - left[0])
        if pair:
            if following == _END:
                continue
            width, current = right[0] - state[row, _PLACE], current + state[following, _SCORE]
            right = _point(state, int(state[following, _NEXT]))
            length, scales = right[0] - left[0], _scales(left, right)
            if width < length * math.exp(-scales):
                continue
            odds = density * density * width * scales * (length - width) * (changes - 1) / changes
        merged = _between(left, right, prior, constant)
        if _accept(merged - current, 1.0 / odds, rng.random()):
            state[previous, _SCORE] = merged
            if pair:
                # The later row goes first, so that filling its gap cannot move the other.
                _remove(state, max(row, following), free - 1)
                row = min(row, following)
            _remove(state, row, free - 1 - pair)
            changes -= 1 + pair
    return changes


@kernel
def record(
    state: Floats, prior: Prior, grid: Floats, borders: Floats, rng: np.random.Generator, draws: Draws, draw: int
) -> None:
    """Draw the levels that the grid's times fall in. borders[g] parts the times nearest to g and to g + 1."""
    rates, mean, changed, pieces = draws
    row, point, nearest, marked, visible = _START, 0, 0, -1, 0
    while row != _END:
        following = int(state[row, _NEXT])
        start, end = state[row, _EXPOSURE], state[following, _EXPOSURE]
        # Two changes at one edge of a bin are one change to the data.
        if end > start:
            visible += 1
            while nearest < len(borders) and borders[nearest] <= start:
                nearest += 1
            if start > 0.0 and marked < nearest < len(grid):
                changed[nearest] += 1.0
                marked = nearest
            shape = prior.shape + prior.likelihood * (state[following, _COUNT] - state[row, _COUNT])
            exposure, level = prior.exposure + prior.likelihood * (end - start), -1.0
            while point < len(grid) and (grid[point] < end or end == state[_END, _EXPOSURE]):
                if level < 0.0:
                    level = rng.standard_gamma(shape) / exposure
                rates[point, draw] = level
                mean[point] += shape / exposure
                point += 1
        row = following
    pieces[draw] = visible


@kernel
def run_chain(
    events: Events,
    prior: Prior,
    state: Floats,
    changes: int,
    steps: tuple[int, int],
    grid: Floats,
    borders: Floats,
    rng: np.random.Generator,
    draws: Draws,
    stop: Stop,
) -> None:
    """`steps` are those to discard and those to keep; `draws` is filled at equal steps of the latter."""
    (burn_in, iterations), count = steps, len(draws.pieces)
    for draw in range(count):
        stride = (draw + 1) * iterations // count - draw * iterations // count
        changes = advance(events, prior, state, changes, stride + burn_in * (draw == 0), rng, stop)
        if stopped(stop):
            break
        record(state, prior, grid, borders, rng, draws, draw)
