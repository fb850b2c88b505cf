"""A radix sort: on a light curve, several times faster than numba's argsort, and far quicker to compile."""

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.runtime.jit import Floats, Stop, kernel, stopped

Order = NDArray[np.uint32]

_SAMPLE = 100_000
_BYTE = np.uint64(255)
_SIGN = np.int64(-(2**63))


@kernel
def argsort(values: Floats) -> Order:
    """Stable, for values without NaN that are too few to keep anyone waiting."""
    return argsort_long(values, np.zeros(1, np.uint8))


@kernel
def argsort_long(values: Floats, stop: Stop) -> Order:
    n = len(values)
    keys, order, spare = np.empty(n, np.uint64), np.empty(n, np.uint32), np.empty(n, np.uint32)
    places = np.zeros((8, 256), np.uint32)
    for i in range(n):
        # Adding zero turns -0.0 into 0.0. Flipped like this, the bits of floats sort as the floats do.
        bits = np.float64(values[i] + 0.0).view(np.int64)
        key = np.uint64(bits ^ ((bits >> 63) | _SIGN))
        keys[i], order[i] = key, i
        for digit in range(8):
            places[digit, (key >> np.uint64(8 * digit)) & _BYTE] += 1
    for digit in range(8):
        shift = np.uint64(8 * digit)
        if n == 0 or stopped(stop) or places[digit, (keys[0] >> shift) & _BYTE] == n:
            continue
        total = 0
        for byte in range(256):
            count = places[digit, byte]
            places[digit, byte] = total
            total += count
        for i in range(n):
            bucket = (keys[order[i]] >> shift) & _BYTE
            spare[places[digit, bucket]] = order[i]
            places[digit, bucket] += 1
        order, spare = spare, order
    return order


@kernel
def median(values: Floats) -> float:
    """Of an even sample, if there are more than `_SAMPLE`."""
    n = min(len(values), _SAMPLE)
    sample = np.empty(n)
    for i in range(n):
        sample[i] = values[i * len(values) // n]
    order = argsort(sample)
    return 0.5 * (sample[order[(n - 1) // 2]] + sample[order[n // 2]])
