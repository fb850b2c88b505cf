"""The hidden level A(t) over the gaps between one user's clicks: the recursions of section 2.2."""

import math

import numpy as np

from duckevents_udfs.cascade.emissions import crosses, emit, expect_pauses, spread, tabulate
from duckevents_udfs.cascade.model import (
    BIRTH,
    DEATH,
    DELAY,
    EVENT,
    PACED,
    PAUSED,
    START_ODDS,
    Clicks,
    Labels,
    Workspace,
)
from duckevents_udfs.runtime.jit import Floats, inline, kernel, vector_kernel

_RESCALE_BELOW = 1e-40
_RESCALE_ABOVE = 1e40
_NEGLIGIBLE = 1e-30  # a probability that adds nothing to the time at a level
_NOT_ZERO = 1e-300  # the least denominator


@inline
def _three(step: Floats, slot: int) -> tuple[float, ...]:
    """A slot's seven transition rates for three levels: the stays, then the births, then the deaths."""
    stays = step[slot, EVENT, 0], step[slot, EVENT, 1], step[slot, EVENT, 2]
    return (*stays, step[slot, BIRTH, 1], step[slot, BIRTH, 2], step[slot, DEATH, 1], step[slot, DEATH, 2])


@kernel
def _forward(weight: Floats, step: Floats, phase: Floats, n: int) -> float:
    """Turn the emissions in `weight` into forward probabilities, in place. Returns the log of their scale.

    They are rescaled only when they near the end of their range.
    """
    levels = len(weight)
    log_total = 0.0
    for j in range(n):
        slot = int(phase[j + 1]) if len(phase) else 0
        above = dying = total = 0.0
        for m in range(levels - 1, -1, -1):
            here = weight[m, j]
            born = weight[m - 1, j] * step[slot, BIRTH, m] if m else 0.0
            weight[m, j + 1] *= here * step[slot, EVENT, m] + born + dying
            total += weight[m, j + 1]
            above += here
            dying = above * step[slot, DEATH, m]
        if not _RESCALE_BELOW < total < _RESCALE_ABOVE:
            for m in range(levels):
                weight[m, j + 1] /= total
            log_total += math.log(total)
    return log_total


@kernel
def _forward_three(weight: Floats, step: Floats, phase: Floats, n: int) -> float:
    """`_forward` for the usual three levels, which fit in registers."""
    w0, w1, w2 = weight[0, 0], weight[1, 0], weight[2, 0]
    log_total = 0.0
    for j in range(1, n + 1):
        stay0, stay1, stay2, birth1, birth2, death1, death2 = _three(step, int(phase[j]) if len(phase) else 0)
        w0, w1, w2 = (
            weight[0, j] * (w0 * stay0 + (w1 + w2) * death1),
            weight[1, j] * (w1 * stay1 + w0 * birth1 + w2 * death2),
            weight[2, j] * (w2 * stay2 + w1 * birth2),
        )
        total = w0 + w1 + w2
        if not _RESCALE_BELOW < total < _RESCALE_ABOVE:
            w0, w1, w2 = w0 / total, w1 / total, w2 / total
            log_total += math.log(total)
        weight[0, j], weight[1, j], weight[2, j] = w0, w1, w2
    return log_total


@kernel
def filter_forward(
    clicks: Clicks, user: int, rates: Floats, factors: Floats, profile: Floats, pause_share: float, work: Workspace
) -> float:
    """Equation (2), in O(levels) a click. Returns the log-likelihood.

    A click weighs in with `factors`, and a gap with `rates`. They differ only in variational EM.
    """
    first, last = clicks.offsets[user], clicks.offsets[user + 1]
    phase = clicks.phase[first:last]
    weight = work.weight
    step = work.step
    levels = rates.shape[1]
    n = last - first - 1
    log_total = n * math.log(tabulate(rates, factors, profile, work))
    log_total += emit(clicks, user, pause_share, work)

    odds = 1.0
    start_total = 0.0
    for m in range(levels):
        weight[m, 0] *= odds
        start_total += odds
        odds *= 0.0 if clicks.idle_before[user] else START_ODDS
    log_total += _forward_three(weight, step, phase, n) if levels == 3 else _forward(weight, step, phase, n)
    total = 0.0
    for m in range(levels):
        if m and clicks.idle_after[user]:
            weight[m, n] = 0.0
        total += weight[m, n]
    for m in range(levels):
        weight[m, n] /= total
    return log_total + math.log(total / start_total)


@kernel
def _dwell(
    phase: float, gap: float, slot_width: float, level: int, share: float, overlap: Floats, dwell: Floats
) -> None:
    """Add `share` of a gap to the time at `level`, in each slot that the gap covers."""
    spread(phase, gap / slot_width, overlap)
    for slot in range(len(overlap)):
        dwell[slot, level] += share * overlap[slot] * slot_width


@kernel
def sample_levels(clicks: Clicks, user: int, work: Workspace, rng: np.random.Generator) -> None:
    """Draw a path backwards from the filter, and tally it in `work`.

    One uniform serves a whole run: the run ends where the product of the chances to stay falls below it.
    Another serves each run of gaps without a pause.
    """
    first, last = clicks.offsets[user], clicks.offsets[user + 1]
    gaps = clicks.gaps[first:last]
    phase = clicks.phase[first:last]
    weight = work.weight
    step = work.step
    counts = work.clicks
    dwell = work.dwell
    overlap = work.overlap
    levels = len(weight)
    n = len(gaps) - 1

    level = levels - 1
    draw = rng.random()
    while level > 0 and draw >= weight[level, n]:
        draw -= weight[level, n]
        level -= 1
    draw = rng.random()
    survival = 1.0
    pause_draw = rng.random() if clicks.mean_pause else 0.0
    unpaused = 1.0
    candidates = 0
    for j in range(n, -1, -1):
        slot = int(phase[j]) if len(phase) else 0
        may_pause = level == 1 and 0 < j < n and clicks.mean_pause > 0.0
        if may_pause:
            unpaused *= 1.0 - work.paused[j]
            candidates += 1
        if may_pause and unpaused <= pause_draw:
            pause_draw = rng.random()
            unpaused = 1.0
            work.pauses[PAUSED] += 1.0
            ending = int(phase[j + 1]) if len(phase) else 0
            hidden = rng.standard_exponential() / work.theta[ending, 1]
            dwell[ending, 1] += hidden
            work.pauses[DELAY] += gaps[j] - hidden
        elif len(phase) and crosses(phase[j], gaps[j] / clicks.slot_width):
            _dwell(phase[j], gaps[j], clicks.slot_width, level, 1.0, overlap, dwell)
        else:
            dwell[slot, level] += gaps[j]
        if j == 0:
            break
        stay = weight[level, j - 1] * step[slot, EVENT, level]
        born = weight[level - 1, j - 1] * step[slot, BIRTH, level] if level else 0.0
        above = 0.0
        for m in range(level + 1, levels):
            above += weight[m, j - 1]
        dying = above * step[slot, DEATH, level + 1] if level + 1 < levels else 0.0
        survival *= stay / (stay + born + dying)
        if not survival <= draw:
            counts[slot, EVENT, level] += 1.0
            continue
        if rng.random() * (born + dying) < born:
            counts[slot, BIRTH, level] += 1.0
            level -= 1
        elif level + 1 < levels:
            level += 1
            counts[slot, DEATH, level] += 1.0
            draw = rng.random() * above
            while level + 1 < levels and draw >= weight[level, j - 1]:
                draw -= weight[level, j - 1]
                level += 1
        draw = rng.random()
        survival = 1.0
    work.pauses[PACED] = candidates - work.pauses[PAUSED]


@kernel
def _backward(
    weight: Floats, step: Floats, phase: Floats, n: int, counts: Floats, share: float, births: Floats, first: int
) -> None:
    """Tally the expected clicks, and add `share` of P(click j starts level m) to births[m - 1, first + j]."""
    levels = len(weight)
    ratio = np.empty(len(weight))
    for j in range(n - 1, -1, -1):
        slot = int(phase[j + 1]) if len(phase) else 0
        above = dying = 0.0
        for m in range(levels - 1, -1, -1):
            stay = weight[m, j] * step[slot, EVENT, m]
            born = weight[m - 1, j] * step[slot, BIRTH, m] if m else 0.0
            ratio[m] = weight[m, j + 1] / max(stay + born + dying, _NOT_ZERO)
            counts[slot, EVENT, m] += stay * ratio[m]
            if m + 1 < levels:
                counts[slot, DEATH, m + 1] += dying * ratio[m]
            if m:
                counts[slot, BIRTH, m] += born * ratio[m]
                if share:
                    births[m - 1, first + j] += share * born * ratio[m]
            above += weight[m, j]
            dying = above * step[slot, DEATH, m]
        dying = 0.0
        for m in range(levels):
            born = step[slot, BIRTH, m + 1] * ratio[m + 1] if m + 1 < levels else 0.0
            dying += step[slot, DEATH, m] * ratio[m - 1] if m else 0.0
            weight[m, j] *= step[slot, EVENT, m] * ratio[m] + born + dying


@kernel
def _backward_three(
    weight: Floats, step: Floats, phase: Floats, n: int, counts: Floats, share: float, births: Floats, first: int
) -> None:
    """`_backward` for the usual three levels, which fit in registers."""
    p0, p1, p2 = weight[0, n], weight[1, n], weight[2, n]
    for j in range(n - 1, -1, -1):
        slot = int(phase[j + 1]) if len(phase) else 0
        stay0, stay1, stay2, birth1, birth2, death1, death2 = _three(step, slot)
        w0, w1, w2 = weight[0, j], weight[1, j], weight[2, j]
        # The reciprocals do not wait for the click after, so they overlap with it.
        r0 = p0 * (1.0 / (w0 * stay0 + (w1 + w2) * death1 + _NOT_ZERO))
        r1 = p1 * (1.0 / (w1 * stay1 + w0 * birth1 + w2 * death2 + _NOT_ZERO))
        r2 = p2 * (1.0 / (w2 * stay2 + w1 * birth2 + _NOT_ZERO))
        stay0, stay1, stay2 = w0 * stay0 * r0, w1 * stay1 * r1, w2 * stay2 * r2
        birth1, birth2, death2 = w0 * birth1 * r1, w1 * birth2 * r2, w2 * death2 * r1
        p0 = stay0 + birth1
        p1 = stay1 + birth2 + w1 * death1 * r0
        p2 = stay2 + death2 + w2 * death1 * r0
        weight[0, j], weight[1, j], weight[2, j] = p0, p1, p2
        if share:
            births[0, first + j] += share * birth1
            births[1, first + j] += share * birth2
            continue
        counts[slot, EVENT, 0] += stay0
        counts[slot, EVENT, 1] += stay1
        counts[slot, EVENT, 2] += stay2
        counts[slot, BIRTH, 1] += birth1
        counts[slot, BIRTH, 2] += birth2
        counts[slot, DEATH, 1] += (w1 + w2) * death1 * r0
        counts[slot, DEATH, 2] += death2


@kernel
def smooth(clicks: Clicks, user: int, work: Workspace, share: float, labels: Labels) -> None:
    """The backward recursion. Add `share` of the expected path to `labels`; with none, tally it in `work`.

    It overwrites `weight` with P(level over a gap | all clicks). A click counts as inside both the level
    that it starts and those that it ends.
    """
    first, last = clicks.offsets[user], clicks.offsets[user + 1]
    gaps = clicks.gaps[first:last]
    phase = clicks.phase[first:last]
    weight = work.weight
    step = work.step
    counts = work.clicks
    dwell = work.dwell
    overlap = work.overlap
    levels = len(weight)
    n = len(gaps) - 1
    at_gap, at_click = labels

    if levels == 3:
        _backward_three(weight, step, phase, n, counts, share, at_click, first)
    else:
        _backward(weight, step, phase, n, counts, share, at_click, first)
    if share:
        for j in range(n + 1):
            active = 0.0
            for m in range(levels - 1, 0, -1):
                active += share * weight[m, j]
                at_gap[m - 1, first + j] += active
                at_click[m - 1, first + j] += active
        return
    if clicks.mean_pause:
        expect_pauses(gaps, phase, work)
    for m in range(levels):
        row = weight[m]
        if len(phase):
            for j in range(n + 1):
                if not crosses(phase[j], gaps[j] / clicks.slot_width):
                    dwell[int(phase[j]), m] += row[j] * gaps[j]
                elif row[j] > _NEGLIGIBLE:
                    _dwell(phase[j], gaps[j], clicks.slot_width, m, row[j], overlap, dwell)
        else:
            dwell[0, m] += _dot(row, gaps)


@vector_kernel
def _dot(weights: Floats, gaps: Floats) -> float:
    """The dot product, in whatever order vectorises."""
    total = 0.0
    for j in range(len(gaps)):
        total += weights[j] * gaps[j]
    return total
