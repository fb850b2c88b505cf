"""How likely each gap is at each level: the emissions of the hidden Markov model in section 2.2."""

import numpy as np

from duckevents_udfs.cascade.model import BIRTH, DEATH, DELAY, EVENT, PACED, PAUSED, Clicks, Workspace
from duckevents_udfs.runtime.jit import Floats, inline, kernel, vector_kernel
from duckevents_udfs.runtime.vectormath import exp, total_of

# No level outlives a long gap, but a weight of exactly zero could leave a user with no path at all.
_MAX_HAZARD = 250.0


@kernel
def spread(phase: float, length: float, overlap: Floats) -> None:
    """Fill `overlap` with how much of each slot a gap covers. All three are in slots."""
    slots = len(overlap)
    cycles = np.floor(length / slots)
    for slot in range(slots):
        overlap[slot] = cycles
    left = min(length - cycles * slots, slots)
    slot = int(phase)
    room = slot + 1.0 - phase
    while left > 0.0:
        overlap[slot] += min(left, room)
        left -= room
        room = 1.0
        slot = slot + 1 if slot + 1 < slots else 0


@inline
def crosses(phase: float, length: float) -> bool:
    """Whether a gap runs past the end of the slot that it starts in."""
    return phase + length > int(phase) + 1.0


@kernel
def tabulate(rates: Floats, factors: Floats, profile: Floats, work: Workspace) -> float:
    """Fill `step` from `factors` and `theta` from `rates`, and clear the tallies. Returns the largest θ."""
    step = work.step
    theta = work.theta
    levels = rates.shape[1]
    top = 0.0
    work.pauses[PAUSED] = work.pauses[PACED] = work.pauses[DELAY] = 0.0
    for slot in range(len(profile)):
        stay = leave = 0.0
        for m in range(levels):
            stay += factors[EVENT, m] * profile[slot, EVENT, m]
            leave += rates[EVENT, m] * profile[slot, EVENT, m] + rates[DEATH, m] * profile[slot, DEATH, m]
            step[slot, EVENT, m] = stay
            step[slot, BIRTH, m] = factors[BIRTH, m] * profile[slot, BIRTH, m]
            step[slot, DEATH, m] = factors[DEATH, m] * profile[slot, DEATH, m]
            theta[slot, m] = leave + (rates[BIRTH, m + 1] * profile[slot, BIRTH, m + 1] if m + 1 < levels else 0.0)
            top = max(top, theta[slot, m])
            work.dwell[slot, m] = 0.0
    for slot in range(len(profile)):
        for kind in range(3):
            for m in range(levels):
                step[slot, kind, m] /= top
                work.clicks[slot, kind, m] = 0.0
    return top


@kernel
def emit(clicks: Clicks, user: int, pause_share: float, work: Workspace) -> float:
    """Fill `weight` with the likelihood of each of a user's gaps at each level, once `theta` is filled.

    Each gap's weights are relative to its likeliest level. Returns the log of what that takes out.
    """
    first, last = clicks.offsets[user], clicks.offsets[user + 1]
    gaps = clicks.gaps[first:last]
    phase = clicks.phase[first:last]
    cut = clicks.cut[first:last]
    if len(phase):
        _survive_by_slot(gaps, phase, clicks.slot_width, work)
    else:
        _survive(gaps, work)
    if clicks.mean_pause:
        _add_pauses(gaps, phase, pause_share, clicks.mean_pause, work)
    for m in range(1, len(work.weight)):
        row = work.weight[m]
        for j in range(len(gaps)):
            row[j] = 0.0 if cut[j] else row[j]
    return -total_of(work.least[: len(gaps)])


@kernel
def _survive(gaps: Floats, work: Workspace) -> None:
    """Fill `weight` with exp(-θ × gap), at constant rates."""
    theta = work.theta[0]
    least = work.least
    slowest = theta.min()
    for j in range(len(gaps)):
        least[j] = slowest * gaps[j]
    for m in range(len(theta)):
        row = work.weight[m]
        excess = theta[m] - slowest
        if excess:
            for j in range(len(gaps)):
                row[j] = exp(-min(excess * gaps[j], _MAX_HAZARD))
        else:
            for j in range(len(gaps)):
                row[j] = 1.0


@kernel
def _survive_by_slot(gaps: Floats, phase: Floats, slot_width: float, work: Workspace) -> None:
    """Fill `weight` with exp(-Θ), where Θ is θ integrated over the slots that a gap covers."""
    weight = work.weight
    theta = work.theta
    overlap = work.overlap
    least = work.least
    for j in range(len(gaps)):
        several = crosses(phase[j], gaps[j] / slot_width)
        if several:
            spread(phase[j], gaps[j] / slot_width, overlap)
        least[j] = np.inf
        for m in range(len(weight)):
            hazard = gaps[j] * theta[int(phase[j]), m]
            if several:
                hazard = 0.0
                for slot in range(len(overlap)):
                    hazard += overlap[slot] * slot_width * theta[slot, m]
            weight[m, j] = hazard
            least[j] = min(least[j], hazard)
    for m in range(len(weight)):
        row = weight[m]
        for j in range(len(gaps)):
            row[j] = exp(-min(row[j] - least[j], _MAX_HAZARD))


@kernel
def _add_pauses(gaps: Floats, phase: Floats, share: float, mean_pause: float, work: Workspace) -> None:
    """Mix pauses into level 1 for the gaps between two clicks, and fill `paused`.

    The click that ends a pause is of each kind in proportion to its rate, which brings in a factor 1 / θ_1.
    That is the integral of exp(-θ_1 s) over s: a pause hides a gap of the usual pace, of unknown length s.
    So the rates stay conjugate.
    """
    inner = len(gaps) - 2
    rate = 1.0 / mean_pause
    row = work.weight[1, 1:]
    paused = work.paused[1:]
    least = work.least[1:]
    lengths = gaps[1:]
    for j in range(inner):
        paused[j] = share * rate * exp(min(least[j] - rate * lengths[j], _MAX_HAZARD))
    if len(phase):
        for j in range(inner):
            paused[j] /= work.theta[int(phase[j + 2]), 1]
    scale = 1.0 if len(phase) else 1.0 / work.theta[0, 1]
    for j in range(inner):
        pause = paused[j] * scale
        row[j] = (1.0 - share) * row[j] + pause
        paused[j] = pause / row[j]


@vector_kernel
def expect_pauses(gaps: Floats, phase: Floats, work: Workspace) -> None:
    """Move the expected pauses out of the smoothed `weight` of level 1, and tally them and the gaps they hide."""
    row = work.weight[1, 1:]
    paused = work.paused[1:]
    lengths = gaps[1:-1]
    hidden = 0.0
    if len(phase):
        for j in range(len(lengths)):
            slot = int(phase[j + 2])
            time = row[j] * paused[j] / work.theta[slot, 1]
            work.dwell[slot, 1] += time
            hidden += time
    pauses = paced = taken = 0.0
    for j in range(len(lengths)):
        pause = row[j] * paused[j]
        row[j] -= pause
        pauses += pause
        paced += row[j]
        taken += pause * lengths[j]
    if not len(phase):
        hidden = pauses / work.theta[0, 1]
        work.dwell[0, 1] += hidden
    work.pauses[PAUSED] = pauses
    work.pauses[PACED] = paced
    work.pauses[DELAY] = taken - hidden
