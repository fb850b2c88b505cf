"""The four artificial sequences of the paper's appendix, with their truth beside them."""

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.runtime.jit import Floats, Ints, kernel

_CONSTANT_RATE = 2.0
_STEP_RATES = (0.0001, 70.0)
_PIECES = 100
_LOWEST_RAMP_RATE = 0.1


def events(batch: Batch) -> Results:
    """`simulate_events`: each series' times, from a generator of its own."""
    options = batch.options

    def one(number: int) -> Columns:
        rng = np.random.default_rng([options.seed, number])
        waits = rng.standard_exponential(options.events + 1)
        if options.shape == "ramp":
            piece = np.arange(len(waits))
            rates = _ramp(waits, rng.standard_normal(len(waits)))
        else:
            piece, rates = _pieces(options, rng)
        # Wait i ends at event i, so the rate from an event onwards is that of the next wait.
        return {
            "series": np.full(options.events, number),
            "t": np.cumsum(waits[:-1] / rates[:-1]),
            "true_rate": rates[1:],
            "true_piece": piece[1:] - piece[1] + 1,
        }

    parts = batch.workers.map(one, range(1, options.series + 1))
    return Results(parts, np.array([options.events * options.series]))


def _pieces(options: Options, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The piece and the rate of each wait."""
    waits = np.arange(options.events + 1)
    if options.rates:
        piece = np.maximum(waits - 1, 0) * len(options.rates) // options.events
        return piece, np.array(options.rates)[piece]
    if options.shape == "constant":
        return np.zeros_like(waits), np.full(len(waits), _CONSTANT_RATE)
    pieces = options.pieces or min(_PIECES, options.events)
    changes = 2 + np.sort(rng.choice(options.events - 1, pieces - 1, replace=False))
    levels = np.arange(1.0, pieces + 1) if options.shape == "staircase" else rng.uniform(*_STEP_RATES, pieces)
    piece = changes.searchsorted(waits, "right")
    return piece, levels[piece]


@kernel
def _ramp(waits: Floats, noise: Floats) -> Floats:
    """After each event, a rate drawn from a normal around that event's time."""
    rates = np.empty(len(waits))
    time = 0.0
    for i in range(len(waits)):
        rates[i] = max(time + noise[i], _LOWEST_RAMP_RATE)
        time += waits[i] / rates[i]
    return rates
