"""The search in data sets drawn under the null, where it is enough to know which scores the best window reaches.

The N data sets are scanned side by side, in vector lanes. A window needs logarithms only if a cheap bound on its score
reaches a lane's next level, and few do. A retrospective scan first bounds whole tiles of neighbouring windows.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, Stop, borrowing, stopped, unsigned, vector_kernel, zero
from duckevents_udfs.spatial.kulldorff.likelihood import bound_coefficients
from duckevents_udfs.spatial.kulldorff.search import Model, window_score
from duckevents_udfs.spatial.panel.regions import Regions

_SLACK = 0.99  # bounds are worked out in float32, so one within this share of a score may reach it
_FLOAT32_ERROR = 2.0**-23  # an expected count is moved by this share, so that rounding cannot hide an excess
_TILE = 4  # a tile is the windows between this many neighbouring rows a and as many rows b


class _Workspace(NamedTuple):
    """The region in hand, accumulated over rows 0 to W, and what each lane has reached."""

    observed: np.ndarray  # [L, W + 1, N], of the type of the data sets
    expected: Floats  # [L, W + 1]
    excess: np.ndarray  # [L, W + 1, N], float32: observed less expected, in the direction sought
    lowest: np.ndarray  # [L, tiles, N]: of the excess in each _TILE rows
    highest: np.ndarray
    coefficients: np.ndarray  # [L, 2]: see `bound_coefficients`
    bounds: np.ndarray  # [N]
    needed: np.ndarray  # [N]: the bound that could mean the lane's next level
    reached: Ints  # [N]


def levels_reached(drawn: np.ndarray, model: Model, regions: Regions, levels: Floats, stop: Stop) -> Ints:
    """For each of N data sets in drawn [I, L, W + 1, N], how many of the rising `levels` its best score reaches."""
    _, layers, rows, lanes = drawn.shape
    tiles = -(-rows // _TILE)
    space = _Workspace(
        observed=np.zeros((layers, rows, lanes), drawn.dtype),
        expected=np.zeros((layers, rows)),
        excess=np.zeros((layers, rows, lanes), np.float32),
        lowest=np.zeros((layers, tiles, lanes), np.float32),
        highest=np.zeros((layers, tiles, lanes), np.float32),
        coefficients=np.zeros((layers, 2), np.float32),
        bounds=np.zeros(lanes, np.float32),
        needed=np.full(lanes, levels[0] * _SLACK, np.float32),
        reached=np.zeros(lanes, np.int64),
    )
    if (layers, rows) == (1, 2) and drawn.dtype == np.float32:
        _search_one_window(np.ascontiguousarray(drawn[:, 0, 1]), model, regions, levels, space, stop)
    else:
        _search(drawn, model, regions, levels, space, stop)
    return space.reached


@vector_kernel
def _search(drawn: np.ndarray, model: Model, regions: Regions, levels: Floats, space: _Workspace, stop: Stop) -> None:
    """Search a batch of replications, one to a vector lane, for windows that reach the scores in `levels`.

    A window is scored only if a bound says that it may reach one.
    """
    members, starts, stops = regions
    rows = drawn.shape[2]
    unfinished = len(space.reached)
    tiled = model.ends > 1
    for sign in model.signs:
        for r in range(len(starts)):
            if stopped(stop) or not unfinished:
                return
            continues = r > 0 and starts[r] == starts[r - 1]
            if not continues:
                space.observed.fill(0.0)
                space.expected.fill(0.0)
            for at in range(stops[r - 1] if continues else starts[r], stops[r]):
                _add_location(drawn, model, unsigned(members[at]), sign, space)
            if tiled:
                _find_extremes(space)
            for first_a in range(0, model.ends, _TILE):
                stop_a = min(first_a + _TILE, model.ends)
                for first_b in range(first_a, min(stop_a + model.max_duration, rows), _TILE):
                    stop_b = min(first_b + _TILE, rows)
                    # The shortest windows of closer tiles expect too little for a shared bound to help.
                    apart = tiled and first_b > stop_a
                    if apart and not _tile_may_reach(model, first_a, stop_a, first_b, stop_b, sign, space):
                        continue
                    for a in range(first_a, stop_a):
                        for b in range(max(first_b, a + 1), min(stop_b, a + model.max_duration + 1)):
                            _set_coefficients(model, a, b, sign, space, np.bool_(False))
                            if _may_reach(space.excess, a, space.excess, b, space):
                                unfinished -= _score_lanes(model, a, b, sign, levels, space)


@vector_kernel
def _search_one_window(
    drawn: np.ndarray, model: Model, regions: Regions, levels: Floats, space: _Workspace, stop: Stop
) -> None:
    """`_search` for one layer and one step, drawn [I, N], as in a purely spatial scan.

    With so little to do in each region, the loops over layers and windows would take most of the time.
    """
    members, starts, stops = regions
    counts = space.observed[0, 1]
    bounds = space.bounds
    needed = space.needed
    none = np.float32(0.0)
    for sign in model.signs:
        side = np.float32(sign)
        mean = 0.0
        for r in range(len(starts)):
            continues = r > 0 and starts[r] == starts[r - 1]
            if not continues:
                if stopped(stop):
                    return
                counts.fill(0.0)
                mean = 0.0
            for at in range(stops[r - 1] if continues else starts[r], stops[r]):
                location = unsigned(members[unsigned(at)])
                mean += model.expected[location, 0, 1]
                for n in range(len(counts)):
                    counts[n] += drawn[location, n]
            quadratic, cubic = bound_coefficients(mean, model.cases[0], model.controls_per_case[0], sign)
            level = np.float32(mean * (1.0 - sign * _FLOAT32_ERROR))
            hopeful = False
            for n in range(len(counts)):
                x = side * (counts[n] - level)
                x = x if x > none else none
                bounds[n] = x * x * (np.float32(quadratic) + np.float32(cubic) * x)
                hopeful |= bounds[n] >= needed[n]
            if hopeful:
                space.expected[0, 1] = mean
                _score_lanes(model, zero(), zero() + 1, sign, levels, space)


@borrowing
def _add_location(drawn: np.ndarray, model: Model, location: int, sign: float, space: _Workspace) -> None:
    layers, rows, lanes = space.observed.shape
    for layer in range(layers):
        for row in range(1, rows):
            space.expected[layer, row] += model.expected[location, layer, row]
            mean = space.expected[layer, row]
            for n in range(lanes):
                count = space.observed[layer, unsigned(row), n] + drawn[location, layer, unsigned(row), n]
                space.observed[layer, unsigned(row), n] = count
                space.excess[layer, unsigned(row), n] = sign * (count - mean)


@borrowing
def _find_extremes(space: _Workspace) -> None:
    layers, rows, lanes = space.excess.shape
    for layer in range(layers):
        for tile in range(space.lowest.shape[1]):
            for n in range(lanes):
                low = high = space.excess[layer, unsigned(tile * _TILE), n]
                for offset in range(1, _TILE):
                    value = space.excess[layer, unsigned(min(tile * _TILE + offset, rows - 1)), n]
                    low = value if value < low else low
                    high = value if value > high else high
                space.lowest[layer, tile, n] = low
                space.highest[layer, tile, n] = high


@borrowing
def _tile_may_reach(
    model: Model, first_a: int, stop_a: int, first_b: int, stop_b: int, sign: float, space: _Workspace
) -> bool:
    """The coefficients are convex in the expected count, so they are largest in the shortest or longest window."""
    _set_coefficients(model, stop_a - 1, first_b, sign, space, np.bool_(False))
    _set_coefficients(model, first_a, stop_b - 1, sign, space, np.bool_(True))
    return _may_reach(space.lowest, first_a // _TILE, space.highest, first_b // _TILE, space)


@borrowing
def _set_coefficients(model: Model, a: int, b: int, sign: float, space: _Workspace, only_raise: np.bool_) -> None:
    for layer in range(len(space.expected)):
        mean = space.expected[layer, unsigned(b)] - space.expected[layer, unsigned(a)]
        quadratic, cubic = bound_coefficients(mean, model.cases[layer], model.controls_per_case[layer], sign)
        space.coefficients[layer, 0] = max(quadratic, space.coefficients[layer, 0]) if only_raise else quadratic
        space.coefficients[layer, 1] = max(cubic, space.coefficients[layer, 1]) if only_raise else cubic


@borrowing
def _may_reach(before: np.ndarray, a: int, after: np.ndarray, b: int, space: _Workspace) -> bool:
    """Fill in each lane's bound for an excess of after[:, b] - before[:, a]. Gives whether any is high enough."""
    none = np.float32(0.0)
    hopeful = False
    for layer in range(len(before)):
        quadratic = space.coefficients[layer, 0]
        cubic = space.coefficients[layer, 1]
        for n in range(len(space.bounds)):
            x = after[layer, unsigned(b), n] - before[layer, unsigned(a), n]
            x = x if x > none else none
            bound = x * x * (quadratic + cubic * x) + (space.bounds[n] if layer else none)
            space.bounds[n] = bound
            hopeful |= bound >= space.needed[n]
    return hopeful


@borrowing
def _score_lanes(model: Model, a: int, b: int, sign: float, levels: Floats, space: _Workspace) -> int:
    """Score window (a, b) in the lanes whose bound is high enough. Gives how many of them reach the last level."""
    finished = 0
    for n in range(len(space.bounds)):
        if space.bounds[n] < space.needed[n] or space.reached[n] == len(levels):
            continue
        score = window_score(space.observed, space.expected, model, a, b, n, sign)
        while space.reached[n] < len(levels) and score >= levels[space.reached[n]]:
            space.reached[n] += 1
        if space.reached[n] == len(levels):
            space.needed[n] = np.inf
            finished += 1
        else:
            space.needed[n] = levels[space.reached[n]] * _SLACK
    return finished
