"""What to expect of each leaf in each bin: a weighted mean of its neighbours.

Most leaves are too thin for a model of their own, or for a median. A mean is unbiased however thin they are, and
adds up over segments. It is kept from learning incidents by its weights, which are set in the segments.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.runtime.jit import Floats, Ints, kernel, unsigned, vector_kernel
from duckevents_udfs.subsets.segments import Cells

_PRIOR_ROWS = 2.0  # at the table's own ratio, which a new leaf starts from
_ROUNDING = 1e-6
_HALF_TRUST = 3.5  # standard deviations


class History(NamedTuple):
    """What the baseline is learned from. A cell learns only from cells of its own era, which a shift ends."""

    values: Floats
    exposure: Cells
    trust: Cells
    eras: NDArray[np.uint8]
    neighbours: Ints
    ratio: bool
    unit: float  # of `excess` and `volume`: 1 for counts


@vector_kernel
def depart(history: History, bins: Ints, excess: Cells, volume: Cells) -> None:
    """Fill these bins with each cell's value less its expected one, and the size of what is expected.

    The volume of a total that is never negative is its expected value. That of a ratio lies halfway to what the
    table's own ratio would give, since a leaf that has had no failures is not certain to have none.
    A cell with nothing to learn from gets 0 for both.
    """
    leaves = excess.shape[1]
    total = np.empty(leaves)
    size = np.empty(leaves)
    exposed = np.empty(leaves)
    for t in bins:
        total[:] = 0.0
        size[:] = 0.0
        exposed[:] = 0.0
        era = history.eras[t]
        for other in history.neighbours[t]:
            if other >= 0:
                values, exposure = history.values[other], history.exposure[other]
                trust, other_era = history.trust[other], history.eras[other]
                for leaf in range(leaves):
                    weight = np.float64(trust[leaf]) * (other_era[leaf] == era[leaf])
                    total[leaf] += weight * values[leaf]
                    size[leaf] += weight * abs(values[leaf])
                    exposed[leaf] += weight * exposure[leaf]
        prior = usual = usual_size = 0.0
        if history.ratio:
            all_total = all_size = all_exposed = present = 0.0
            for leaf in range(leaves):
                all_total += total[leaf]
                all_size += size[leaf]
                all_exposed += exposed[leaf]
                present += exposed[leaf] > 0.0
            if present:
                prior = min(_PRIOR_ROWS, all_exposed / present)
                usual = all_total / all_exposed
                usual_size = all_size / all_exposed
        values, exposure = history.values[t], history.exposure[t]
        for leaf in range(leaves):
            known = exposed[leaf] + prior > 0.0
            share = exposure[leaf] / (exposed[leaf] + prior) if known else 0.0
            expected_size = share * (size[leaf] + prior * usual_size)
            change = values[leaf] - share * (total[leaf] + prior * usual)
            excess[t, leaf] = change / history.unit if known and abs(change) > _ROUNDING * expected_size else 0.0
            if history.ratio:
                expected_size = (expected_size + exposure[leaf] * usual_size) / 2
            volume[t, leaf] = expected_size / history.unit


@kernel
def distrust(squares: NDArray[np.float32], of_leaf: NDArray[np.int32], trust: NDArray[np.float32]) -> None:
    """Set each leaf's weight in one bin, from the greatest squared deviation among the segments that it is in."""
    for leaf in range(len(trust)):
        worst = 0.0
        for cuboid in range(len(of_leaf)):
            worst = max(worst, squares[unsigned(of_leaf[cuboid, leaf])])
        trust[leaf] = 1.0 / (1.0 + min(worst / _HALF_TRUST**2, 1e9) ** 2)
