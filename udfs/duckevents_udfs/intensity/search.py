"""From the arguments to a search: its penalty, its limits and its method."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import DataError, TooShortError
from duckevents_udfs.intensity import exact, shortcuts
from duckevents_udfs.intensity.exact import Limits, TooSlowError
from duckevents_udfs.intensity.timeline import Cells, Timeline
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel

MAX_TABLE = 250_000_000
"""Pieces times candidates: 1 GB of back pointers."""
MAX_WORK = 1e10
"""Intervals visited in one search: about a minute."""
NO_LIMITS = Limits(0.0, 0.0, MAX_WORK)


@kernel
def penalty_at(cells: int, events_a_bin: float) -> float:
    """The cost of a change at which about 4% of constant-rate sequences are split.

    A false piece inside needs two changes, hence half the logarithm of the places to choose from. One at
    either end needs one, and a single short wait can pay for it, unless bins keep waits from being short.
    The constants are fitted to simulations, and the benchmark checks them on others.
    """
    return 3.25 + 0.5 * math.log(cells + 1500 / (1 + 100 * events_a_bin))


def default_penalty(line: Timeline) -> float:
    return penalty_at(len(line.times) - 1, line.bin_width * line.mean_rate)


def penalty_for(line: Timeline, options: Options) -> float:
    return default_penalty(line) if options.penalty is None else options.penalty


def edges(line: Timeline, limits: Limits, options: Options, stop: Stop) -> Ints:
    """The places where the pieces start, and the last place."""
    cells, size, pieces = line.cells, len(line.times) - 1, options.pieces
    if pieces is not None and pieces > size:
        raise _too_many(pieces, size, "its distinct times")
    with _in_time():
        if options.method == "greedy":
            penalty = -np.inf if pieces else penalty_for(line, options)
            found = np.append(np.sort(_greedy(cells, limits, pieces or size, penalty, stop)[0]), size)
        else:
            places = _candidates(cells, options, pieces or 1, stop)
            chosen = cells if places is None else cells.at(places)
            if pieces is None:
                found = exact.penalised(chosen, limits, penalty_for(line, options), stop)
            else:
                found = _layered(chosen, limits, pieces, True, stop)[1]
            found = found if places is None else places[found]
    if pieces is not None and len(found) <= pieces:
        raise _too_many(pieces, len(found) - 1, "min_events, min_duration and the method")
    return found


def gains(cells: Cells, limits: Limits, options: Options, stop: Stop) -> Floats:
    """The log-likelihood that 1, 2, ... pieces add to that of one, for as many as fit."""
    pieces = min(options.max_pieces, len(cells.counts) - 1)
    with _in_time():
        if options.method == "greedy":
            return np.cumsum(_greedy(cells, limits, pieces, -np.inf, stop)[1])
        places = _candidates(cells, options, pieces, stop)
        found = _layered(cells if places is None else cells.at(places), limits, pieces, False, stop)[0]
    return found - found[0]


def best_edges(line: Timeline, strictness: float, stop: Stop) -> Ints:
    """The exact solution at a multiple of the default penalty."""
    with _in_time():
        return exact.penalised(line.cells, NO_LIMITS, strictness * default_penalty(line), stop)


def _candidates(cells: Cells, options: Options, pieces: int, stop: Stop) -> Ints | None:
    """The places that the dynamic programme may use; None for all."""
    size = len(cells.counts) - 1
    wanted = options.candidates or max(1000, size // 20, 4 * pieces)
    if options.method == "exact" or wanted >= size - 1:
        return None
    return shortcuts.regular(size, wanted) if options.method == "regular" else shortcuts.heuristic(cells, wanted, stop)


def _layered(cells: Cells, limits: Limits, pieces: int, trace: bool, stop: Stop) -> tuple[Floats, Ints]:
    if pieces * len(cells.counts) > MAX_TABLE:
        raise DataError(
            f"{pieces:,} pieces times {len(cells.counts):,} possible changes is over the limit of {MAX_TABLE:,}. "
            "Ask for fewer pieces, let a penalty choose them, or use method => 'heuristic' with fewer candidates."
        )
    return exact.layered(cells, limits, pieces, trace, stop)


def _greedy(cells: Cells, limits: Limits, pieces: int, penalty: float, stop: Stop) -> tuple[Ints, Floats]:
    starts, added, work = shortcuts.greedy(cells, limits, pieces, penalty, stop)
    if work > limits.work:
        raise TooSlowError
    return starts, added


@contextmanager
def _in_time() -> Iterator[None]:
    try:
        yield
    except TooSlowError:
        raise DataError(
            f"the search passed its limit of {MAX_WORK:.0e} steps, as a smooth trend with little noise can make it. "
            "Use method => 'heuristic' with fewer candidates, or count the events in wider bins."
        ) from None


def _too_many(pieces: int, most: int, cause: str) -> TooShortError:
    return TooShortError(f"pieces => {pieces} is more than the {most} that {cause} allow. Ask for fewer.")
