"""Order statistics by a radix sort, which is many times faster than numba's argsort, and far quicker to compile."""

import math

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.runtime.jit import Floats, Stop, inline, kernel, stopped, unsigned

Order = NDArray[np.uint32]
Keys = NDArray[np.uint64]

_SAMPLE = 100_000
_BYTE = np.uint64(255)
_SIGN = np.int64(-(2**63))
_KEY_BYTES = 4
_ROUGH_BYTES = 2
_HALF_RANGE = 0.5 * (256**_ROUGH_BYTES - 1)
_MOVES_A_POINT = 4  # what the insertion sort may spend before the exact radix sort takes over
_INDEX = np.uint64(2**32 - 1)


@kernel
def argsort(values: Floats) -> Order:
    """The stable order of values without NaN, which are too few to keep anyone waiting."""
    return argsort_long(values, np.zeros(1, np.uint8))


@kernel
def argsort_long(values: Floats, stop: Stop) -> Order:
    """The stable order of values without NaN.

    Values are squeezed into two bytes, in which most series are nearly all distinct, and an insertion sort
    finishes the job. Values that are too close for that are sorted by all their eight bytes.
    """
    n = len(values)
    order = np.empty(n, np.uint32)
    if n == 0:
        return order
    keys = np.empty(n, np.uint64)
    centre, spread = _rough_location(values)
    for i in range(n):
        keys[i] = _squeezed(values[i] - centre, spread) | np.uint64(i)
    _radix_sort(keys, np.int64(_ROUGH_BYTES), order, stop)
    if _insertion_sort(values, order):
        return order

    for i in range(n):
        keys[i] = (_sortable_bits(values[i]) << np.uint64(32)) | np.uint64(i)
    _radix_sort(keys, np.int64(_KEY_BYTES), order, stop)
    for i in range(n):
        keys[i] = (_sortable_bits(values[order[i]]) & ~_INDEX) | np.uint64(order[i])
    _radix_sort(keys, np.int64(_KEY_BYTES), order, stop)
    return order


@inline
def _sortable_bits(value: float) -> np.uint64:
    """A float's bits, flipped so that they sort as the floats do. Adding zero turns -0.0 into 0.0."""
    bits = np.float64(value + 0.0).view(np.int64)
    return np.uint64(bits ^ ((bits >> 63) | _SIGN))


@inline
def _squeezed(distance: float, spread: float) -> np.uint64:
    """A number that never falls as the distance grows, in the two leading bytes of the result."""
    share = math.copysign(1.0 - spread / (abs(distance) + spread), distance)
    return np.uint64(np.int32(_HALF_RANGE * (1.0 + share))) << np.uint64(64 - 8 * _ROUGH_BYTES)


@kernel
def _rough_location(values: Floats) -> tuple[float, float]:
    """A finite centre and a positive spread, from six of the values. Poor ones cost only time."""
    step = (len(values) - 1) // 5
    centre = median_of_three(values[0], values[2 * step], values[4 * step])
    distances = (abs(values[step] - centre), abs(values[3 * step] - centre), abs(values[5 * step] - centre))
    spread = 2.0 * median_of_three(*distances)
    if not math.isfinite(centre):
        centre = 0.0
    return centre, spread if 0.0 < spread < np.inf else 1.0


@kernel
def _radix_sort(keys: Keys, leading_bytes: np.int64, order: Order, stop: Stop) -> None:
    """Sort keys by their leading bytes, and put their lower halves, which are indices, in `order`."""
    spare = np.empty(len(keys), np.uint64)
    places = np.empty(256, np.uint32)
    for byte in range(8 - leading_bytes, 8):
        if stopped(stop):
            break
        shift = np.uint64(8 * byte)
        for bucket in range(256):
            places[bucket] = 0
        for i in range(len(keys)):
            places[(keys[i] >> shift) & _BYTE] += 1
        total = 0
        for bucket in range(256):
            count = places[bucket]
            places[bucket] = total
            total += count
        for i in range(len(keys)):
            digit = (keys[i] >> shift) & _BYTE
            place = places[digit]
            spare[place] = keys[i]
            places[digit] = place + 1
        keys, spare = spare, keys
    for i in range(len(keys)):
        order[i] = keys[i] & _INDEX


@kernel
def _insertion_sort(values: Floats, order: Order) -> bool:
    """Finish an order that is nearly right. False if it is too far from right."""
    moves_left = _MOVES_A_POINT * len(order)
    for i in range(1, len(order)):
        point = order[unsigned(i)]
        place = i
        while place > 0 and values[order[unsigned(place - 1)]] > values[point]:
            order[unsigned(place)] = order[unsigned(place - 1)]
            place -= 1
        order[unsigned(place)] = point
        moves_left -= i - place
        if moves_left < 0:
            return False
    return True


@kernel
def quantile(values: Floats, share: float) -> float:
    """The interpolated quantile of the values, or of an even sample if there are more than `_SAMPLE`."""
    n = min(len(values), _SAMPLE)
    sample = np.empty(n)
    for i in range(n):
        sample[i] = values[i * len(values) // n]
    return interpolated(sample[argsort(sample)], share)


@kernel
def interpolated(rising: Floats, share: float) -> float:
    """The quantile of sorted values."""
    last = len(rising) - 1
    below = int(share * last)
    weight = share * last - below
    return (1.0 - weight) * rising[below] + weight * rising[min(below + 1, last)]


@inline
def median_of_three(a: float, b: float, c: float) -> float:
    """The middle one, without a branch."""
    return max(min(a, b), min(max(a, b), c))


@kernel
def sorted_among(values: Floats, order: Order, chosen: NDArray[np.bool_], sign: int) -> Floats:
    """The chosen values times the sign, rising. `order` sorts all the values."""
    n = len(order)
    result = np.empty(n)
    count = 0
    for i in range(n):
        point = order[i if sign > 0 else n - 1 - i]
        result[count] = sign * values[point]
        count += chosen[point]
    return result[:count]
