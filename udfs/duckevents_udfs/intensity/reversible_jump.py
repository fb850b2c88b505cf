"""Reversible-jump sampling of the changes (section 3; Green, 1995), with the Gamma levels integrated out.

The prior on the changes is a Poisson process: a Poisson number of them, at uniform times. With the levels
gone, a jump needs no Jacobian, and a level is drawn only when a state is recorded. Times are in the units
of `Cells`, where the series' mean rate is 1.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from duckevents_udfs.intensity.change_positions import Places, Point, at_place, at_rank, end, stretch
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, borrowing, kernel, stopped, unsigned

# The state is a linked list in one table, so that any change is picked, added or removed in constant time.
# A row is a change, as a Point, and the piece that it starts.
_PLACE, _EXPOSURE, _COUNT, _RANK, _SCORE, _NEXT, _PREVIOUS = range(7)
_COLUMNS = 7
_END, _START, _FIRST_CHANGE = range(3)

_SHIFTS, _SINGLES = 0.4, 0.35
"""The shares of steps that move a change, and that add or remove one. The rest add or remove a pair."""
_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)
_TABULATED = 2048
_STIRLING_FROM = 10.0
_HOPELESS, _CERTAIN = -60.0, 600.0
"""Log ratios at which a proposal is refused unseen, and past which exp would soon overflow."""

_FINEST_SHIFT = 1.5
"""The shortest shifts are this many factors of e under one slot."""


class Uniforms(NamedTuple):
    """The random numbers of one step."""

    scale: float
    place: float
    acceptance: float


class Prior(NamedTuple):
    """The prior on the changes and the levels, and the weight of the data against it."""

    density: float  # of changes, per unit of exposure
    shape: float  # of the levels' Gamma
    exposure: float  # its rate parameter
    likelihood: float  # the power that it is raised to: 1 / dispersion, or 0 to switch the data off
    constant: float  # the part of a piece's log marginal that the data do not enter
    log_gamma: Floats  # ln Γ(likelihood * events + shape), for the first few numbers of events

    @classmethod
    def of(cls, density: float, shape: float, mean: float, likelihood: float) -> "Prior":
        """From the mean of the levels, in place of the Gamma's rate parameter."""
        exposure = shape / mean
        constant = shape * math.log(exposure) - math.lgamma(shape) - exposure
        log_gamma = gammaln(likelihood * np.arange(_TABULATED) + shape)
        return cls(density, shape, exposure, likelihood, constant, log_gamma)


class Draws(NamedTuple):
    """What one chain records."""

    rates: Floats  # (grid, draws)
    mean: Floats  # (grid,): the sum over draws of the rate's conditional mean
    changed: Floats  # (grid,): the draws with a change nearest to this time
    pieces: Ints  # (draws,)


@borrowing
def _marginal(events: float, exposure: float, prior: Prior) -> float:
    """log of a piece's likelihood with its level integrated out, less that at rate 1.

    Stirling's series lets the large terms cancel on paper, which keeps counts of 1e9 precise.
    """
    if prior.likelihood == 0.0:
        return 0.0
    m = prior.likelihood * events + prior.shape
    d = prior.likelihood * exposure + prior.exposure
    if 0.0 <= events < _TABULATED:
        return prior.constant + prior.log_gamma[unsigned(int(events))] - m * math.log(d) + d
    if m < _STIRLING_FROM:
        return prior.constant + math.lgamma(m) - m * math.log(d) + d
    return prior.constant + m * math.log(m / d) + (d - m) + _HALF_LOG_TAU - 0.5 * math.log(m) + 1.0 / (12.0 * m)


@borrowing
def _between(left: Point, right: Point, prior: Prior) -> float:
    """The log marginal likelihood of the piece between two changes."""
    return _marginal(right.events - left.events, right.exposure - left.exposure, prior)


@borrowing
def _point(state: Floats, row: int) -> Point:
    """The change in a row."""
    return Point(state[row, _PLACE], state[row, _EXPOSURE], state[row, _COUNT], state[row, _RANK])


@borrowing
def _place(state: Floats, row: int, point: Point, score: float) -> None:
    """Write a change, and the log marginal likelihood of the piece that it starts."""
    state[row, _PLACE], state[row, _EXPOSURE], state[row, _COUNT], state[row, _RANK] = point
    state[row, _SCORE] = score


@borrowing
def _insert(state: Floats, row: int, after: int, point: Point, score: float) -> None:
    """Write a change in the free `row`, and link it in behind the row `after`."""
    following = int(state[after, _NEXT])
    _place(state, row, point, score)
    state[row, _NEXT] = following
    state[row, _PREVIOUS] = after
    state[after, _NEXT] = state[following, _PREVIOUS] = row


@borrowing
def _remove(state: Floats, row: int, last: int) -> None:
    """Unlink `row`, and fill its gap in the table with the `last` row."""
    state[int(state[row, _PREVIOUS]), _NEXT] = state[row, _NEXT]
    state[int(state[row, _NEXT]), _PREVIOUS] = state[row, _PREVIOUS]
    if row != last:
        for column in range(_COLUMNS):
            state[row, column] = state[last, column]
        state[int(state[row, _PREVIOUS]), _NEXT] = state[int(state[row, _NEXT]), _PREVIOUS] = row


@borrowing
def _accept(log_ratio: float, odds: float, draw: float) -> bool:
    """The Metropolis-Hastings test: whether a uniform `draw` is under odds * exp(log_ratio)."""
    return log_ratio > _HOPELESS and draw < odds * math.exp(min(log_ratio, _CERTAIN))


@kernel
def start_state(places: Places, prior: Prior, changes: Floats, capacity: int) -> Floats:
    """A table with room for `capacity` changes that holds those at the places `changes`, in rising order."""
    state = np.zeros((_FIRST_CHANGE + capacity, _COLUMNS))
    _place(state, _END, end(places), 0.0)
    state[_END, _PREVIOUS] = _START
    for i in range(len(changes)):
        _insert(state, _FIRST_CHANGE + i, _START + i, at_place(places, changes[i]), 0.0)
    for row in range(_START, _FIRST_CHANGE + len(changes)):
        following = _point(state, int(state[row, _NEXT]))
        state[row, _SCORE] = _between(_point(state, row), following, prior)
    return state


@borrowing
def _pair_scales(span: float) -> float:
    """The range of log widths that pairs are proposed at: from all of a piece's slots to half of one."""
    return math.log(2.0 * span + 2.0)


@borrowing
def _odds(places: Places, prior: Prior, left: Point, first: Point, second: Point, right: Point, others: int) -> float:
    """Green's ratio, but for the likelihood, of a birth between `left` and `right`; 0 if none would be proposed.

    A birth picks one of k + 1 pieces, and the death that undoes it one of k + 1 changes, or k + 2 for a pair.
    """
    span = right.rank - left.rank
    width = second.rank - first.rank
    if second.place == first.place:
        return 2.0 * prior.density / (1.0 / (right.place - left.place) + 1.0 / (span * stretch(places, first.rank)))
    if width * (2.0 * span + 2.0) < span:
        return 0.0
    density = prior.density**2 * stretch(places, first.rank) * stretch(places, second.rank)
    return density * width * _pair_scales(span) * (span - width) * (others + 1) / (others + 2)


@borrowing
def shift(places: Places, prior: Prior, state: Floats, row: int, uniforms: Uniforms) -> None:
    """Move a change by anything from the span of its neighbours to well under one event's share of that."""
    previous = int(state[row, _PREVIOUS])
    left = _point(state, previous)
    right = _point(state, int(state[row, _NEXT]))
    reach = (right.place - left.place) * math.exp(
        -uniforms.scale * (math.log(right.rank - left.rank + 2.0) + _FINEST_SHIFT)
    )
    place = state[row, _PLACE] + reach * (2.0 * uniforms.place - 1.0)
    if left.place < place < right.place:
        moved = at_place(places, place)
        head = _between(left, moved, prior)
        tail = _between(moved, right, prior)
        if _accept(head + tail - state[previous, _SCORE] - state[row, _SCORE], 1.0, uniforms.acceptance):
            state[previous, _SCORE] = head
            _place(state, row, moved, tail)


@borrowing
def birth(places: Places, prior: Prior, state: Floats, row: int, changes: int, pair: bool, uniforms: Uniforms) -> int:
    """Add one change to a piece, or a pair; return how many were added.

    One falls evenly by place or by rank. Pairs are born because a short burst is improbable with one end.
    """
    left = _point(state, row)
    right = _point(state, int(state[row, _NEXT]))
    span = right.rank - left.rank
    width = span * math.exp(-uniforms.scale * _pair_scales(span)) if pair else 0.0
    if pair or uniforms.scale < 0.5:
        first = at_rank(places, left.rank + (span - width) * uniforms.place)
    else:
        first = at_place(places, left.place + (right.place - left.place) * uniforms.place)
    second = at_rank(places, first.rank + width) if pair else first
    if not (left.place < first.place and second.place < right.place and (first.place < second.place) == pair):
        return 0
    head = _between(left, first, prior)
    tail = _between(second, right, prior)
    inner = _between(first, second, prior) if pair else 0.0
    odds = _odds(places, prior, left, first, second, right, changes)
    if not _accept(head + inner + tail - state[row, _SCORE], odds, uniforms.acceptance):
        return 0
    state[row, _SCORE] = head
    _insert(state, _FIRST_CHANGE + changes, row, second, tail)
    if pair:
        _insert(state, _FIRST_CHANGE + changes + 1, row, first, inner)
    return 1 + pair


@borrowing
def death(places: Places, prior: Prior, state: Floats, row: int, changes: int, pair: bool, uniforms: Uniforms) -> int:
    """Remove a change, or it and the next; return how many were removed."""
    previous = int(state[row, _PREVIOUS])
    following = int(state[row, _NEXT])
    if pair and following == _END:
        return 0
    second = following if pair else row
    left = _point(state, previous)
    right = _point(state, int(state[second, _NEXT]))
    current = state[previous, _SCORE] + state[row, _SCORE] + (state[second, _SCORE] if pair else 0.0)
    odds = _odds(places, prior, left, _point(state, row), _point(state, second), right, changes - 1 - pair)
    merged = _between(left, right, prior)
    if not (odds > 0.0 and _accept(merged - current, 1.0 / odds, uniforms.acceptance)):
        return 0
    state[previous, _SCORE] = merged
    last = _FIRST_CHANGE + changes - 1
    if pair:
        # The later row goes first, so that filling its gap cannot move the other.
        _remove(state, max(row, following), last)
        row = min(row, following)
    _remove(state, row, last - pair)
    return 1 + pair


@kernel
def advance(
    places: Places, prior: Prior, state: Floats, changes: int, steps: int, rng: np.random.Generator, stop: Stop
) -> int:
    """Take Metropolis-Hastings steps, with Green's ratio for the jumps; return the new number of changes."""
    for _ in range(steps):
        if stopped(stop):
            break
        move = rng.random()
        pick = rng.random()
        uniforms = Uniforms(rng.random(), rng.random(), rng.random())
        pair = move >= _SHIFTS + _SINGLES
        # Half of the singles and half of the pairs are births.
        if _SHIFTS <= move < _SHIFTS + _SINGLES / 2 or move >= (1.0 + _SHIFTS + _SINGLES) / 2:
            if _FIRST_CHANGE + changes + 2 <= len(state):
                changes += birth(places, prior, state, _START + int(pick * (changes + 1)), changes, pair, uniforms)
        elif changes and move < _SHIFTS:
            shift(places, prior, state, _FIRST_CHANGE + int(pick * changes), uniforms)
        elif changes:
            changes -= death(places, prior, state, _FIRST_CHANGE + int(pick * changes), changes, pair, uniforms)
    return changes


@kernel
def record(
    state: Floats, prior: Prior, grid: Floats, borders: Floats, rng: np.random.Generator, draws: Draws, draw: int
) -> None:
    """Draw the levels that the grid's times fall in. borders[g] parts the times nearest to g and to g + 1."""
    rates, mean, changed, pieces = draws
    row = _START
    point = 0  # the next grid time to be given a rate
    nearest = 0  # the grid time nearest to this change
    marked = -1  # the last one that was credited with a change
    visible = 0
    while row != _END:
        following = int(state[row, _NEXT])
        start = state[row, _EXPOSURE]
        finish = state[following, _EXPOSURE]
        # Two changes at one edge of a bin are one change to the data.
        if finish > start:
            visible += 1
            while nearest < len(borders) and borders[nearest] <= start:
                nearest += 1
            if start > 0.0 and marked < nearest < len(grid):
                changed[nearest] += 1.0
                marked = nearest
            shape = prior.shape + prior.likelihood * (state[following, _COUNT] - state[row, _COUNT])
            exposure = prior.exposure + prior.likelihood * (finish - start)
            level = -1.0  # not drawn yet
            while point < len(grid) and (grid[point] < finish or finish == state[_END, _EXPOSURE]):
                if level < 0.0:
                    level = rng.standard_gamma(shape) / exposure
                rates[point, draw] = level
                mean[point] += shape / exposure
                point += 1
        row = following
    pieces[draw] = visible


@kernel
def run_chain(
    places: Places,
    prior: Prior,
    state: Floats,
    changes: int,
    steps: tuple[int, int],
    grid: Floats,
    borders: Floats,
    rng: np.random.Generator,
    draws: Draws,
    stop: Stop,
) -> int:
    """`steps` are those to discard and those to keep; `draws` is filled at equal steps of the latter.

    Returns the number of changes that `state` is left with.
    """
    burn_in, iterations = steps
    count = len(draws.pieces)
    for draw in range(count):
        stride = (draw + 1) * iterations // count - draw * iterations // count
        changes = advance(places, prior, state, changes, stride if draw else stride + burn_in, rng, stop)
        if stopped(stop):
            break
        record(state, prior, grid, borders, rng, draws, draw)
    return changes
