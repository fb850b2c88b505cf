"""The Markov-Poisson cascade of Scott and Smyth (2003), section 2.1, and the arrays that hold it.

Every change of level is a click, so the level is constant over a gap. From level r a click either stays,
at rate λ_0 + ... + λ_r; starts level r + 1, at rate β_(r+1); or ends a level m ≤ r and all above it, at
rate δ_m. Their sum is θ_r. Rates are arrays of shape (3, levels). A profile, of shape (slots, 3, levels),
multiplies them in each hour of the period; constant rates have one slot.

The paper's levels have no time scale: level 1 is whatever comes second slowest in a log, be that page loads
or working weeks. Two additions make it a visit. A gap over `max_gap` is at level 0. And a share π of the gaps
at level 1 are pauses, whose mean length is fixed: people who stop to read leave far longer gaps than their
pace would.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Bools, Floats, Ints

EVENT, BIRTH, DEATH = 0, 1, 2  # λ, β, δ
PAUSED, PACED, DELAY = 0, 1, 2  # the two kinds of gap at level 1, and the time that pauses add

START_ODDS = 0.1
"""Of each level against the one below, as a window opens. Stationary odds would break conjugacy."""


class Clicks(NamedTuple):
    """User i owns gaps offsets[i]:offsets[i + 1]: one before each click, and one after the last."""

    gaps: Floats
    offsets: Ints
    phase: Floats  # where in the period each gap starts, in slots; empty with one slot
    slot_width: float
    idle_before: Bools  # for each user: known to be at level 0 as the window opens
    idle_after: Bools
    cut: Bools  # for each gap: too long for any level but 0
    mean_pause: float  # 0 if there are no pauses


class Workspace(NamedTuple):
    """Scratch space for one user at a time."""

    weight: Floats  # (levels, gaps): ∝ P(level over a gap | the clicks up to its end)
    least: Floats  # (gaps,): the smallest hazard of any level, which `weight` is relative to
    paused: Floats  # (gaps,): P(a pause | level 1)
    step: Floats  # (slots, 3, levels): the rates of staying, birth and death, over the largest θ
    theta: Floats  # (slots, levels): the rate of any click
    clicks: Floats  # (slots, 3, levels): stays, births and deaths on the path
    dwell: Floats  # (slots, levels): time at each level
    pauses: Floats  # (3,): PAUSED, PACED and DELAY on the path
    overlap: Floats  # (slots,)


class Labels(NamedTuple):
    """Shape (levels - 1, gaps): P(level ≥ m) over each gap, and at the click that ends it."""

    gap: Floats
    click: Floats


def workspace(longest: int, slots: int, levels: int) -> Workspace:
    """Room for a user with up to `longest` gaps."""
    return Workspace(
        weight=np.zeros((levels, longest)),
        least=np.zeros(longest),
        paused=np.zeros(longest),
        step=np.zeros((slots, 3, levels)),
        theta=np.zeros((slots, levels)),
        clicks=np.zeros((slots, 3, levels)),
        dwell=np.zeros((slots, levels)),
        pauses=np.zeros(3),
        overlap=np.zeros(slots),
    )
