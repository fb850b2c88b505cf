"""Tells locations that have not reported from those that had no cases. Both have no row."""

import numpy as np
import pyarrow as pa
from scipy.special import bdtrc

from duckevents_udfs.data.timegrid.steps import Steps
from duckevents_udfs.runtime.jit import Bools, Floats

_LOOK_BACK = 28  # the steps that show whether a location reports regularly
_MIN_LOOK_BACK = 7
_LONGEST_DELAY = 14  # steps: a silence that began this long before the first step reported still distorts it
_CHANCE = 1e-7  # under which so many regular locations do not all have a zero at once
_NEVER_ZERO = 20.0  # a mean count from which one zero is as unlikely


def describe(counts: Floats, present: Bools, reported: int, steps: Steps, names: pa.Array) -> str | None:
    """A warning about the latest step at which regular locations fell silent, or None.

    `counts` and `present` are [M, T, I], and the last `reported` steps are those that the call reports. A location is
    regular if it had a row in each of the steps before. Its silence is suspect if it writes its zeros out, or has too
    many cases to have none, or if too many others fall silent with it.
    """
    first = max(steps.total - reported - _LONGEST_DELAY, _MIN_LOOK_BACK)
    for step in range(steps.total - 1, first - 1, -1):
        before = slice(max(step - _LOOK_BACK, 0), step)
        vanished = present[:, step - 1] & ~present[:, step]
        if not vanished.any() or not present[:, step].any():
            continue
        regular = present[:, before].all(axis=1)
        silent = regular & vanished
        if not silent.any():
            continue
        history = counts[:, before].transpose(0, 2, 1)[silent]
        # Laplace's rule of succession gives the chance of a zero after a run of steps with none.
        chance = bdtrc(silent.sum() - 1, regular.sum(), 1 / (history.shape[1] + 2))
        if chance < _CHANCE or (history == 0).any() or (history.mean(axis=1) >= _NEVER_ZERO).any():
            locations = np.flatnonzero(silent.any(axis=0))
            return (
                f"{len(locations):,} of the {np.count_nonzero(regular.any(axis=0)):,} locations that report at every "
                f"step, such as '{names[locations[0]]}', {'has' if len(locations) == 1 else 'have'} no row at "
                f"{steps.clock.show(steps.edges[step])}. That counts as no cases, and makes the others look high. "
                "If they have not yet reported, pass missing => 'unknown'; if they had no cases, missing => 'zero'."
            )
    return None
