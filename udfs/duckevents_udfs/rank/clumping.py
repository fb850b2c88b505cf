"""From one window's p-value to the chance that a whole search of noise finds one as small.

Windows that pass a high threshold come in rare clumps, so the number of clumps is about Poisson. Its mean
is the sum over windows of p times the chance that the window is the best of its clump, which Siegmund's
approximation for a random walk's overshoot gives in closed form. No length needs a simulation.
"""

import math
from typing import NamedTuple

from duckevents_udfs.rank.wilcoxon import log_choose
from duckevents_udfs.runtime.jit import kernel

SMALLEST = 1e-300
"""The floor of p_scan, which keeps its logarithm finite."""

# The approximation is for normal steps. For ranks, simulated noise has about this many more clumps, alike for
# lengths from 15 to 5,000 and for every range of widths.
_UNIFORM_STEPS = 1.25
_LEAST_LOG = -700.0  # below which p is as good as 0
_ROUNDING = 1e-9
_CEILING_MARGIN = 1.2
_WIDTH_STEP = 0.2  # of the width, in the trapezoid rule


class Extent(NamedTuple):
    """What was searched."""

    n: int
    min_width: int
    max_width: int
    repeats: float  # directions times chunks


@kernel
def _unbeaten(drift: float) -> float:
    """The chance that moving one end of a window finds nothing better: drift^2 nu(drift) / 2."""
    half = 0.5 * drift
    below = 0.5 * math.erfc(-half / math.sqrt(2.0))
    return drift * (below - 0.5) / (half * below + math.exp(-0.5 * half * half) / math.sqrt(2.0 * math.pi))


@kernel
def p_scan(log_p: float, extent: Extent) -> float:
    """The chance that a search of independent noise finds a window whose ln p is `log_p` or less."""
    n = float(extent.n)
    narrowest = float(extent.min_width)
    widest = float(extent.max_width)
    # A narrow window cannot be this improbable even when it holds the most extreme ranks.
    while narrowest < min(widest, 0.5 * n) and -log_choose(n, narrowest) > max(log_p, _LEAST_LOG) + _ROUNDING:
        narrowest += 1.0
    # The normal deviate with this tail, near enough; held up where clumps stop being rare.
    z = math.sqrt(max(-2.0 * log_p - math.log(2.0 * math.pi * max(-2.0 * log_p - 3.0, 1.0)), 2.0))

    clumps = 0.0
    width = narrowest
    before = narrowest
    last = 0.0
    while True:
        drift = z / math.sqrt(width * (1.0 - width / n))
        end = _unbeaten(drift)
        # The area of the (start, width) plane, and half of its edges at the series' two ends.
        here = (n - width) * end * end + end * (1.0 - 0.5 * end)
        clumps += 0.5 * (here + last) * (width - before)
        # Half of its edges at the narrowest and the widest width, along which both ends move together.
        edges = int(width == narrowest) + int(width == widest)
        if edges:
            clumps += 0.5 * edges * (1.0 + (n - width) * _unbeaten(math.sqrt(2.0) * drift))
        if width >= widest:
            break
        before = width
        last = here
        width = min(width + max(math.floor(_WIDTH_STEP * min(width, n - width)), 1.0), widest)
    expected = _UNIFORM_STEPS * extent.repeats * clumps * math.exp(log_p)
    return max(-math.expm1(-expected), math.exp(log_p), SMALLEST)


@kernel
def ceiling(level: float, extent: Extent) -> float:
    """An ln p, at most 0, that every window with a p_scan of `level` or less is below."""
    guess = math.log(level / (extent.n * extent.repeats))
    found = guess + math.log(_CEILING_MARGIN * level / p_scan(guess, extent))
    return found if found < 0.0 and p_scan(found, extent) > level else 0.0
