"""How much more the counts vary than a Poisson process would: the φ of a quasi-Poisson model.

Dividing the log-likelihood by φ (Wedderburn, 1974) leaves the search exact, and multiplies its penalty by φ.
Noise can be correlated, as when one event sets off others, so φ is the variance of long sums over their mean.

Changes inflate φ, and φ decides which changes are found. So `estimate` starts from a figure that a few changes
cannot move, and then alternates between the two. It keeps φ = 1 if the Poisson model's own pieces are long and
leave no noise, so that Poisson data loses no power.

The noise is that of ordinary times. A great burst may hold most of the events, and its decay fits no constant rate.
If that misfit counted in full, the burst would raise φ until it was noise itself.
"""

import math

import numpy as np

from duckevents_udfs.intensity.functional_pruning import MAX_WORK, Limits, gain_between, penalised_edges, split_gain
from duckevents_udfs.intensity.timeline import Cells
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel

_FEWEST_CELLS = 5
"""A shorter series cannot tell noise from change, and is taken to be Poisson."""
_FEWEST_WINDOWS = 12
"""The longest sums that φ is measured on fit this many times into the series."""
_WINDOWS_A_PIECE = 3
"""And this many times into the mean piece, whose fitted rate would absorb a longer sum's noise."""
_LONGEST_SUM = 3
"""In windows. What lasts longer is a change of rate, and would hide other changes if it were taken for noise."""
_LASTING_WINDOWS, _ONE_BURST = 2, 3
"""Poisson pieces must average this many windows, unless there are no more of them than one burst makes."""
_BURST_LEVEL, _BURST_PENALTIES = 30.0, 4.0
"""A burst has this many times the mean rate, and pays for this many changes, as a few short waits cannot."""
_ORDINARY_LEVEL = 4.0
"""Above this many times the mean rate, a piece's weight in φ falls with the square of its rate."""
_NEARLY_POISSON = 1.5
"""The φ under which the time between bursts has no noise to speak of."""
_MOST_ROUNDS = 8
_SETTLED = 0.05
"""The relative move of φ at which the rounds end."""
_CLIP, _CLIPPED_MEAN = 4.0, 0.9205
"""Squared differences are clipped at this many variances, which leaves this share of a normal's variance."""
_CLIPPING_ROUNDS = 30
_LEAST_SHAPE, _SHAPE_STEP = 0.03, 3.0
"""The Gamma shapes that `has_noise` tries: each a third of the last, down to that of very rare bursts."""
_LEAST_EXCESS = 0.1
"""Variance that is over Poisson's by less than this share does no harm."""
_MARGIN_A_LOG, _MOST_MARGIN = 0.1, 0.5
"""The share added to the penalty for each unit of ln φ, and its limit."""
_THINNED_CELLS, _MOST_THINNING = 256, 16
"""Trial searches keep at least this many places, and at least one in this many."""
_MINOR_SHARE = 0.02
"""A change is minor if it adds less than this share of what all changes add to the log-likelihood."""


@kernel
def estimate(cells: Cells, penalty: float, stop: Stop) -> float:
    """φ, at least 1, for a series whose Poisson search would use `penalty`."""
    if len(cells.counts) <= _FEWEST_CELLS or cells.counts[-1] == 0.0:
        return 1.0
    places = _thinned_places(cells.counts)
    poisson_edges = _search(cells, places, penalty, 1.0, stop)
    # Many short pieces are the noise itself, however well they fit.
    pieces = len(poisson_edges) - 1
    lasting = pieces <= max(len(cells.counts) / window_width(cells.counts) / _LASTING_WINDOWS, _ONE_BURST)
    fits_poisson = lasting and not has_noise(cells.counts, expected_counts(cells, poisson_edges))
    burst = largest_burst(cells, poisson_edges, penalty)
    if fits_poisson and len(burst) == 2:
        return 1.0

    # Bursts that are each a piece leave no noise either. So the largest is judged by what the rest of the series does.
    dispersion = max(difference_dispersion(cells), 1.0)
    if len(burst) > 2:
        dispersion = min(
            dispersion, max(residual_dispersion(cells, expected_counts(cells, burst), len(burst) - 1), 1.0)
        )
    for _ in range(_MOST_ROUNDS):
        previous = dispersion
        edges = _search(cells, places, penalty, dispersion, stop)
        expected = expected_counts(cells, edges)
        dispersion = max(residual_dispersion(cells, expected, len(edges) - 1), 1.0)
        if abs(dispersion - previous) <= _SETTLED * previous:
            break
    return 1.0 if fits_poisson and dispersion < _NEARLY_POISSON else dispersion


@kernel
def largest_burst(cells: Cells, edges: Ints, penalty: float) -> Ints:
    """Both ends, and between them the edges of the burst with the most events, if there is one."""
    first = start = end = 0
    for piece in range(len(edges) - 1):
        left, right = edges[piece], edges[piece + 1]
        if cells.counts[right] - cells.counts[left] <= _ORDINARY_LEVEL * (cells.exposure[right] - cells.exposure[left]):
            first = right
            continue
        events = cells.counts[right] - cells.counts[first]
        steep = events > _BURST_LEVEL * (cells.exposure[right] - cells.exposure[first])
        clear = gain_between(cells, first, right) > _BURST_PENALTIES * penalty
        if steep and clear and events > cells.counts[end] - cells.counts[start]:
            start, end = first, right
    found = np.zeros(4, np.int64)
    kept = 0
    for edge in (start, end, edges[-1]):
        if edge > found[kept]:
            kept += 1
            found[kept] = edge
    return found[: kept + 1]


@kernel
def window_width(counts: Floats) -> int:
    """The cells in a window: enough for the square root of the events, and at least the cube root of the cells."""
    size = len(counts) - 1
    return max(int(max(size ** (1 / 3), size / math.sqrt(max(counts[size], size)))), 1)


@kernel
def scaled_penalty(penalty: float, dispersion: float) -> float:
    """The default cost of a change at a dispersion, from that for a Poisson process.

    It has a margin that grows with φ: the more of the noise is in the rate itself, the longer its tails and the
    more it wanders.
    """
    margin = min(_MARGIN_A_LOG * math.log(max(dispersion, 1.0)), _MOST_MARGIN)
    return penalty * dispersion * (1.0 + margin)


@kernel
def least_duration(dispersion: float, most: float) -> float:
    """The shortest piece, in events expected at the mean rate: twice the extra deviation of one, up to `most`.

    φ describes sums over many clusters. Without this limit, one tight cluster would pass for an enormous rate.
    """
    return min(2.0 * math.sqrt(max(dispersion - 1.0, 0.0)), most)


@kernel
def major_edges(cells: Cells, penalty: float, stop: Stop) -> Ints:
    """The edges of the changes that stand out from the noise, and are not minor beside the others."""
    dispersion = max(difference_dispersion(cells), 1.0) if len(cells.counts) > _FEWEST_CELLS else 1.0
    places = _thinned_places(cells.counts)
    edges = _search(cells, places, penalty, dispersion, stop)
    if len(edges) <= 3:
        return edges
    total = 0.0
    for piece in range(len(edges) - 1):
        total += gain_between(cells, edges[piece], edges[piece + 1])
    return _search(cells, places, max(penalty, _MINOR_SHARE * total / dispersion), dispersion, stop)


@kernel
def _thinned_places(counts: Floats) -> Ints:
    """Places a few events apart, which are enough for the trial searches. A full cell keeps both of its edges."""
    size = len(counts) - 1
    step = min(size // _THINNED_CELLS, _MOST_THINNING)
    places = np.zeros(size + 1, np.int64)
    kept = 0
    for i in range(1, size + 1):
        if i == size or i - places[kept] >= step or counts[i + 1] - counts[places[kept]] > step:
            kept += 1
            places[kept] = i
    return places[: kept + 1]


@kernel
def _search(cells: Cells, places: Ints, penalty: float, dispersion: float, stop: Stop) -> Ints:
    """The best edges among `places`, each then moved to the best cell nearby.

    If the search gives up there is one piece, and the final search will report it.
    """
    thinned = Cells(np.empty(len(places)), np.empty(len(places)), np.empty(len(places)))
    for i in range(len(places)):
        thinned.counts[i] = cells.counts[places[i]]
        thinned.exposure[i] = cells.exposure[places[i]]
        thinned.duration[i] = cells.duration[places[i]]
    limits = Limits(0.0, least_duration(dispersion, cells.exposure[-1] / 2), MAX_WORK)
    edges = penalised_edges(thinned, limits, scaled_penalty(penalty, dispersion), stop)
    if len(edges) == 0:
        edges = np.zeros(2, np.int64)
        edges[1] = len(places) - 1
    moved = np.zeros(len(edges), np.int64)
    moved[-1] = places[-1]
    for i in range(1, len(edges) - 1):
        top = -np.inf
        for place in range(max(places[edges[i] - 1], moved[i - 1]) + 1, places[edges[i] + 1]):
            score = gain_between(cells, moved[i - 1], place) + gain_between(cells, place, places[edges[i + 1]])
            if score > top:
                top = score
                moved[i] = place
    return moved


@kernel
def expected_counts(cells: Cells, edges: Ints) -> Floats:
    """The running total (n + 1,) of the events that the pieces between `edges` expect."""
    counts, exposure, _ = cells
    expected = np.zeros(len(counts))
    for piece in range(len(edges) - 1):
        start, end = edges[piece], edges[piece + 1]
        rate = (counts[end] - counts[start]) / (exposure[end] - exposure[start])
        for i in range(start + 1, end + 1):
            expected[i] = counts[start] + rate * (exposure[i] - exposure[start])
    return expected


@kernel
def difference_dispersion(cells: Cells) -> float:
    """φ from the deviance between neighbouring windows, clipped so that those at a change count for little.

    The clipping is Huber's proposal 2.
    """
    size = len(cells.counts) - 1
    width = window_width(cells.counts)
    stride = max(width // 4, 1)
    deviances = np.empty((size - 2 * width) // stride + 1)
    for i in range(len(deviances)):
        start = i * stride
        deviances[i] = 2.0 * split_gain(cells, start, start + width, start + 2 * width)
    dispersion = np.inf
    for _ in range(_CLIPPING_ROUNDS):
        total = 0.0
        for deviance in deviances:
            total += min(deviance, _CLIP * dispersion)
        dispersion = total / len(deviances) / _CLIPPED_MEAN
    return dispersion


@kernel
def residual_dispersion(cells: Cells, expected: Floats, pieces: int) -> float:
    """The largest ratio of variance to mean among sums of 1, 2, 4 ... cells: overlapping batch means.

    `expected` is a running total. Each fitted piece takes one window's worth of freedom.
    """
    counts, exposure, _ = cells
    size = len(counts) - 1
    longest = max(size // max(_FEWEST_WINDOWS, _WINDOWS_A_PIECE * pieces), 1)
    longest = min(longest, _LONGEST_SUM * window_width(counts))
    largest = 0.0
    width = 1
    while width <= longest:
        squares = total = 0.0
        for start in range(0, size - width + 1, max(width // 4, 1)):
            mean = expected[start + width] - expected[start]
            ordinary = _ORDINARY_LEVEL * (exposure[start + width] - exposure[start])
            weight = (ordinary / mean) ** 2 if mean > ordinary else 1.0
            squares += weight * (counts[start + width] - counts[start] - mean) ** 2
            total += weight * mean
        freedom = max(size - width * pieces, 1) / size
        if total > 0.0:
            largest = max(largest, squares / total / freedom)
        width *= 2
    return largest


@kernel
def has_noise(counts: Floats, expected: Floats) -> bool:
    """Whether a Gamma factor on the rate, drawn anew every 1, 2, 4 ... cells, fits better than none, by BIC.

    The counts of those blocks are then negative binomial. The Gamma's shape starts at its moment estimate,
    which is too high for bursts, and falls while that helps.
    """
    size = len(counts) - 1
    width = 1
    while 2 * width * _FEWEST_WINDOWS <= size:
        width *= 2
    while width:
        excess = scale = 0.0
        for start in range(0, size, width):
            end = min(start + width, size)
            events = counts[end] - counts[start]
            mean = expected[end] - expected[start]
            excess += (events - mean) ** 2 - mean
            scale += mean * max(events, mean)
        shape = max(scale / excess, _LEAST_SHAPE) if excess > _LEAST_EXCESS * expected[size] else 0.0
        best = 0.0
        while shape >= _LEAST_SHAPE:
            added = negative_binomial_gain(counts, expected, width, shape)
            if added > 0.5 * math.log(size):
                return True
            if added <= best:
                break
            best = added
            shape /= _SHAPE_STEP
        width //= 2
    return False


@kernel
def negative_binomial_gain(counts: Floats, expected: Floats, width: int, shape: float) -> float:
    """The log-likelihood ratio of negative binomial to Poisson, summed over blocks of `width` cells."""
    size = len(counts) - 1
    total = 0.0
    last_events = -1.0
    log_gamma_ratio = 0.0
    for start in range(0, size, width):
        end = min(start + width, size)
        events = counts[end] - counts[start]
        mean = expected[end] - expected[start]
        if events != last_events:  # with exact times, nearly all blocks hold the same number
            log_gamma_ratio = math.lgamma(events + shape) - math.lgamma(shape) - events * math.log(shape)
            last_events = events
        total += log_gamma_ratio - (events + shape) * math.log1p(mean / shape) + mean
    return total
