"""What the steps of a scan hand to each other: its settings, and a record for each event."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.rank.clumping import Extent
from duckevents_udfs.rank.series import Pieces
from duckevents_udfs.runtime.jit import kernel

EVENT = np.dtype(
    [(name, np.int64) for name in ("series", "first", "ranked", "start", "width", "sign", "restarts", "peak")]
    + [(name, np.float64) for name in ("rank_sum", "log_p", "p_scan", "p_correlated", "amplitude", "score")]
)
"""`start` and `peak` index the points of a Series. The event was ranked among `ranked` points from `first`."""

Events = NDArray[np.void]

FIRM = 1e-3
"""A p-value that leaves little doubt that a window is an event."""


class Settings(NamedTuple):
    """A call's arguments, as the kernels take them."""

    min_width: int
    direction: int  # the only sign that is wanted, or 0 for both
    alpha: float
    max_gap: float
    exhaustive: bool
    keep_best: bool  # whether a piece with no event still gives its best window


@kernel
def extent_of(pieces: Pieces, piece: int, settings: Settings) -> Extent:
    """What is searched in one piece, and how many such searches its series has."""
    directions = 1.0 if settings.direction else 2.0
    return Extent(pieces.length[piece], settings.min_width, pieces.max_width[piece], directions * pieces.chunks[piece])
