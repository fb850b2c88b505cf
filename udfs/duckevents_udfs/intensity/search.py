"""From the arguments to a search: its penalty, its limits and its method."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import DataError, TooShortError
from duckevents_udfs.intensity import approximate_search, dispersion, functional_pruning
from duckevents_udfs.intensity.functional_pruning import MAX_WORK, Limits, TooSlowError
from duckevents_udfs.intensity.model import Model
from duckevents_udfs.intensity.timeline import Cells
from duckevents_udfs.runtime.jit import Floats, Ints, Stop

MAX_TABLE = 250_000_000
"""Pieces times candidates: 1 GB of back pointers."""
_FEWEST_CANDIDATES = 1000
_CELLS_A_CANDIDATE = 20
_CANDIDATES_A_PIECE = 4
"""The default number of candidates is the largest that these give."""


def penalty_for(model: Model, options: Options) -> float:
    """The Poisson log-likelihood that a change must add."""
    return model.penalty if options.penalty is None else options.penalty * model.dispersion


def default_limits(model: Model, pieces: int = 1) -> Limits:
    """The limits of a search that sets none, loose enough that `pieces` can fit."""
    most = model.cells.exposure[-1] / (2 * pieces)
    return Limits(0.0, dispersion.least_duration(model.dispersion, most), MAX_WORK)


def edges(model: Model, limits: Limits, options: Options, stop: Stop) -> Ints:
    """The places where the pieces start, and the last place."""
    cells = model.cells
    size = len(cells.counts) - 1
    pieces = options.pieces
    if pieces is not None and pieces > size:
        raise _too_many(pieces, size, "its distinct times")
    with _in_time():
        if options.method == "greedy":
            penalty = -np.inf if pieces else penalty_for(model, options)
            found = np.append(np.sort(_greedy(cells, limits, pieces or size, penalty, stop)[0]), size)
        else:
            places = _candidates(cells, options, pieces or 1, stop)
            chosen = cells if places is None else cells.at(places)
            if pieces is None:
                found = functional_pruning.penalised(chosen, limits, penalty_for(model, options), stop)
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


def best_edges(model: Model, strictness: float, stop: Stop) -> Ints:
    """The exact solution at a multiple of the default penalty."""
    with _in_time():
        return functional_pruning.penalised(model.cells, default_limits(model), strictness * model.penalty, stop)


def _candidates(cells: Cells, options: Options, pieces: int, stop: Stop) -> Ints | None:
    """The places that the dynamic programme may use; None for all."""
    size = len(cells.counts) - 1
    wanted = options.candidates or max(_FEWEST_CANDIDATES, size // _CELLS_A_CANDIDATE, _CANDIDATES_A_PIECE * pieces)
    if options.method == "exact" or wanted >= size - 1:
        return None
    if options.method == "regular":
        return approximate_search.regular(size, wanted)
    return approximate_search.heuristic(cells, wanted, stop)


def _layered(cells: Cells, limits: Limits, pieces: int, trace: bool, stop: Stop) -> tuple[Floats, Ints]:
    """`functional_pruning.layered`, if its table fits in memory."""
    if pieces * len(cells.counts) > MAX_TABLE:
        raise DataError(
            f"{pieces:,} pieces times {len(cells.counts):,} possible changes is over the limit of {MAX_TABLE:,}. "
            "Ask for fewer pieces, let a penalty choose them, or use method => 'heuristic' with fewer candidates."
        )
    return functional_pruning.layered(cells, limits, pieces, trace, stop)


def _greedy(cells: Cells, limits: Limits, pieces: int, penalty: float, stop: Stop) -> tuple[Ints, Floats]:
    """The starts of the greedy pieces in the order found, and what each added."""
    starts, added, work = approximate_search.greedy(cells, limits, pieces, penalty, stop)
    if work > limits.work:
        raise TooSlowError
    return starts, added


@contextmanager
def _in_time() -> Iterator[None]:
    """Turn a search that gave up into an error with a remedy."""
    try:
        yield
    except TooSlowError:
        raise DataError(
            f"the search passed its limit of {MAX_WORK:.0e} steps, as a smooth trend with little noise can make it. "
            "Use method => 'heuristic' with fewer candidates, or count the events in wider bins."
        ) from None


def _too_many(pieces: int, most: int, cause: str) -> TooShortError:
    return TooShortError(f"pieces => {pieces} is more than the {most} that {cause} allow. Ask for fewer.")
