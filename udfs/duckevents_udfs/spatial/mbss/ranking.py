"""The likeliest hypotheses, in order. Of equals, the smallest and shortest comes first."""

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, kernel, unsigned
from duckevents_udfs.spatial.panel.regions import Regions

_TIE = 1e-12  # what each location and step costs a hypothesis, relatively
_BLOCK = 64  # hypotheses that are ruled out at once


@kernel
def rank(values: Floats, linear: bool, regions: Regions, best: Ints) -> None:
    """Fill `best` with the hypotheses that have the highest weights, or log weights, by way of a heap."""
    count = len(regions.start)
    top = len(best)
    least = -np.inf
    merits = np.empty(top)
    merits.fill(least)
    for base in range(0, len(values) if top else 0, _BLOCK):
        end = min(base + _BLOCK, len(values))
        contenders = 0
        for hypothesis in range(base, end):
            contenders += values[unsigned(hypothesis)] > least
        for hypothesis in range(base, end if contenders else base):
            value = values[unsigned(hypothesis)]
            if value > least:
                w, r = divmod(hypothesis, count)
                merit = value - _TIE * (regions.stop[r] - regions.start[r] + w) * (value if linear else 1.0)
                if merit > least:
                    _replace_root(merits, best, top, merit, hypothesis)
                    least = merits[0]
    for last in range(top - 1, 0, -1):
        root = best[0]
        _replace_root(merits, best, last, merits[last], best[last])
        best[last] = root


@kernel
def _replace_root(merits: Floats, hypotheses: Ints, size: int, merit: float, hypothesis: int) -> None:
    """In a heap of this size, whose root has the least merit."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and merits[child + 1] < merits[child]
        if merits[child] >= merit:
            break
        merits[at] = merits[child]
        hypotheses[at] = hypotheses[child]
        at = child
    merits[at] = merit
    hypotheses[at] = hypothesis
