"""The time scale of a session: `min_gap`, `max_gap`, and the length of a pause that follows from them."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import HOUR, MINUTE, Clock
from duckevents_udfs.data.errors import UsageError

# A pause is several times the shortest gap that may be cut, and hardly ever outlasts the longest that may not.
_PAUSE_OVER_MIN_GAP = 4.0
_MAX_GAP_OVER_PAUSE = 6.0


class Bounds(NamedTuple):
    """Lengths on the clock. The defaults are the paper's model, which has no time scale."""

    min_gap: float = 0.0
    max_gap: float = np.inf
    mean_pause: float = 0.0

    @classmethod
    def between(cls, shortest: float, longest: float) -> "Bounds":
        """These bounds, with the pause that follows from them."""
        return cls(shortest, longest, min(_PAUSE_OVER_MIN_GAP * shortest, longest / _MAX_GAP_OVER_PAUSE))


_VISIT = Bounds(5 * MINUTE, 2 * HOUR)


def choose(options: Options, clock: Clock, stored: Bounds | None) -> Bounds:
    """The bounds of a call. One that is left out is the stored model's, or a visit's, and yields to the other.

    Numbers have no unit, and dates are too coarse to show a visit, so neither has bounds by default.
    """
    usual = stored or (_VISIT if clock.kind in ("TIMESTAMP", "TIMESTAMPTZ") else Bounds())
    shortest = _given(options, "min_gap", clock, 0.0)
    longest = _given(options, "max_gap", clock, np.inf)
    if shortest is None:
        shortest = usual.min_gap if longest is None else min(usual.min_gap, longest)
    if longest is None:
        longest = max(usual.max_gap, shortest)
    if shortest > longest:
        raise UsageError(
            f"min_gap, {clock.show_span(shortest)}, is longer than max_gap, {clock.show_span(longest)}. Swap them."
        )
    return Bounds(shortest, longest, stored.mean_pause) if stored else Bounds.between(shortest, longest)


def _given(options: Options, name: str, clock: Clock, none: float) -> float | None:
    value = getattr(options, name)
    if value is None:
        return None
    if value == "none":
        return none
    return 0.0 if value == 0 else clock.span(value, name)
