"""A cube less its baseline, by leaf and by segment, from which incidents are taken out one by one."""

from collections.abc import Callable

import numpy as np

from duckevents_udfs.runtime.jit import Bools, Floats, Ints, vector_kernel
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.subsets import baseline, evidence
from duckevents_udfs.subsets.baseline import History
from duckevents_udfs.subsets.cube import Cube
from duckevents_udfs.subsets.evidence import UNEVEN, Noise, Row, Sums
from duckevents_udfs.subsets.segments import Cells, add_up

_CELLS_AT_ONCE = 200_000
_SEGMENTS_AT_ONCE = 512
_PRIOR_WINDOWS = 10  # the weight of segments of a like size, in a segment's dispersion
_LEAST_DISPERSION = 0.3  # of a Poisson count's, and for other metrics of the table's usual one if that is less
_CLUMPIEST = 4.0  # times the ninth decile of the leaves' clumps; a larger one is an incident
_UNEVEN_INCIDENT = 0.5  # as UNEVEN, for an incident in the whole table


class Residuals:
    """`excess` and `volume` are (bins, leaves). `left` is the excess that no incident accounts for yet.

    Only the `judged` bins have any. Those that are `learnable`, which may stop early, set the scales.
    """

    def __init__(
        self, cube: Cube, neighbours: Ints, eras: np.ndarray, judged: Bools, learnable: Bools, workers: Workers
    ) -> None:
        self.cube = cube
        self.segments = cube.segments
        self.judged = judged
        self.workers = workers
        self.excess, self.volume, self.left = np.zeros((3, *cube.values.shape), np.float32)
        by_segment = np.zeros((2, len(cube), len(cube.segments)), np.float32)
        common, doubt = np.zeros(len(cube), np.float32), np.zeros((len(cube), 2), np.float32)
        self.sums = Sums(by_segment[0], by_segment[1], common, doubt)
        self._taken = np.zeros(len(cube), np.float32)  # the change of the whole table that an incident accounts for
        self._levelled = np.zeros(len(cube), bool)
        trust = np.ones_like(self.excess)
        self.history = History(
            cube.values, cube.exposure, trust, eras, neighbours, cube.ratio, unit_of(cube, learnable)
        )

        # A first baseline shows which cells to distrust.
        bins = np.flatnonzero(judged)
        self.refit(bins)
        self.in_parts(bins, self._distrusting(self.noise(learnable, np.ones(1, np.int64))))
        self.refit(bins)

    def in_parts(self, bins: Ints, work: Callable[[Ints], None]) -> None:
        """Do some work on these bins, on all threads if there are enough."""
        step = max(_CELLS_AT_ONCE // len(self.segments), 1)
        self.workers.map(work, [bins[start : start + step] for start in range(0, len(bins), step)])

    def refit(self, bins: Ints) -> None:
        """Learn the baseline of these bins from the history as it now stands."""

        def work(part: Ints) -> None:
            baseline.depart(self.history, part, self.excess, self.volume)
            add_up(self.volume, self.segments.of_leaf, part, self.sums.volume)
            self.restore(part)

        self.in_parts(bins[self.judged[bins]], work)

    def take(self, inside: Bools, start: int, stop: int) -> None:
        """Take an incident out. Of one in the whole table only its even part goes, so that others can show in it."""
        if inside[self.cube.seen(stop)].all():
            self._level(np.arange(start, stop))
        else:
            self.clear(inside, start, stop)

    def clear(self, inside: Bools, start: int, stop: int) -> None:
        """Leave no excess in these leaves and bins."""
        self.left[start:stop, inside] = 0.0
        self._add_up(np.arange(start, stop))

    def allow_for(self, holidays: Bools) -> None:
        """Expect whatever change the whole table shows in these bins."""
        self._level(np.flatnonzero(holidays))

    def restore(self, bins: Ints) -> None:
        """Put back all that was taken out of these bins."""
        self.left[bins] = self.excess[bins]
        self._taken[bins] = 0.0
        self._levelled[bins] = False
        self._add_up(bins)

    def noise(self, learnable: Bools, widths: Ints) -> Noise:
        """The noise of each segment, as these bins show it. They may stop before the cube does."""
        size = len(self.segments)
        learnable = learnable & self.judged[: len(learnable)]
        dispersion, windows = np.zeros((2, len(widths), size), np.float32)

        def work(first: int) -> None:
            part = slice(first, first + _SEGMENTS_AT_ONCE)
            for row, width in enumerate(widths.tolist()):
                evidence.measure(self.sums, learnable, width, first, dispersion[row, part], windows[row, part])

        self.workers.map(work, range(0, size, _SEGMENTS_AT_ONCE))
        clumps, volume = self._clumps(learnable)
        classes = np.floor(np.log2(volume / max(learnable.sum(), 1) + 0.01)).astype(np.int64) + 7
        counts = self.history.unit == 1 and not self.cube.ratio
        for row in range(len(widths)):
            if row and not windows[row].any():
                dispersion[row] = dispersion[row - 1] * widths[row] / widths[row - 1]
            else:
                dispersion[row] = _pooled(dispersion[row], windows[row], classes, counts)
        cost = self.segments.costs(self.cube.seen(len(learnable)))
        return Noise(widths, dispersion, windows + np.float32(2), clumps.astype(np.float32), cost.astype(np.float32))

    def _level(self, bins: Ints) -> None:
        volume = self.sums.volume[bins, 0]
        change = np.divide(self.sums.excess[bins, 0], volume, np.zeros_like(volume), where=volume > 0)
        self.left[bins] = (self.left[bins] - change[:, None] * self.volume[bins]) * (volume > 0)[:, None]
        self._taken[bins] += change
        self._levelled[bins] = True
        self._add_up(bins)

    def _add_up(self, bins: Ints) -> None:
        """The common change is the median, by volume, of the changes in the values of each dimension."""
        add_up(self.left, self.segments.of_leaf, bins, self.sums.excess)
        self.sums.excess[bins[self._levelled[bins]], 0] = 0.0
        volume = self.sums.volume[bins, self.segments.single]
        excess = self.sums.excess[bins, self.segments.single]
        changes = np.divide(excess, volume, np.zeros_like(volume), where=volume > 0)
        order = np.argsort(changes, axis=1)
        below = np.take_along_axis(volume, order, 1).cumsum(axis=1, dtype=np.float64)
        rows = np.arange(len(bins))
        common = changes[rows, order[rows, np.count_nonzero(below < below[:, -1:] / 2, axis=1)]]
        self.sums.common[bins] = common
        taken = self._taken[bins]
        self.sums.doubt[bins, 0] = UNEVEN * np.abs(common) + _UNEVEN_INCIDENT * np.abs(taken)
        self.sums.doubt[bins, 1] = UNEVEN * _storminess(common) + _UNEVEN_INCIDENT * _storminess(taken)

    def _distrusting(self, noise: Noise) -> Callable[[Ints], None]:
        def work(part: Ints) -> None:
            for t in part.tolist():
                squares = evidence.squared_deviations(self.sums, noise, t, t + 1, 0, 0)
                baseline.distrust(squares, self.segments.of_leaf, self.history.trust[t])

        return work

    def _clumps(self, learnable: Bools) -> tuple[Floats, Floats]:
        """Each segment's clumps, upward and downward, and its whole volume.

        A clump lies in one cell, and shows where that holds over twice what was expected, or under nothing.
        Its size is their mean, weighted by size. So a segment's one large order is no surprise, if the table has
        large orders elsewhere.
        """
        squares, changes = np.zeros((2, 2, self.excess.shape[1]))
        volumes = np.zeros(self.excess.shape[1])
        bins = np.flatnonzero(learnable)
        add_clumps(self.history, self.excess, self.volume, self.sums.common, bins, squares, changes, volumes)
        sums = self.segments.sums
        clumps = np.zeros((2, len(self.segments)))
        for way in (0, 1):
            if (moved := changes[way] > 0).any():
                usual = np.quantile(squares[way, moved] / changes[way, moved], 0.9, method="lower")
                clumps[way] = np.minimum(sums(squares[way]) / np.maximum(sums(changes[way]), 1e-9), _CLUMPIEST * usual)
        return clumps, sums(volumes)


@vector_kernel
def add_clumps(
    history: History,
    excess: Cells,
    volume: Cells,
    common: Row,
    bins: Ints,
    squares: Floats,
    changes: Floats,
    volumes: Floats,
) -> None:
    """Add up, for each leaf and each way, its squared clumps and its changes; and its volume."""
    for t in bins:
        for leaf in range(len(volumes)):
            shared = max(common[t], 0.0) * volume[t, leaf]
            rise = max(excess[t, leaf] - shared, 0.0)
            fall = max(-excess[t, leaf], 0.0)
            squares[0, leaf] += max(rise - volume[t, leaf] - shared, 0.0) ** 2
            squares[1, leaf] += min(max(-history.values[t, leaf] / history.unit, 0.0), fall) ** 2
            changes[0, leaf] += rise
            changes[1, leaf] += fall
            volumes[leaf] += volume[t, leaf]


def _storminess(change: np.ndarray) -> np.ndarray:
    """Near 0 for an everyday change, and near 1 for a rise of many times."""
    rise = np.maximum(change, 0)
    return (rise / (1 + rise)) ** 2


def _pooled(dispersion: np.ndarray, windows: np.ndarray, classes: Ints, counts: bool) -> Floats:
    """Dispersions drawn towards the mean of their class of size, and kept from falling far below the usual."""
    weights = windows.astype(np.float64)
    usual = np.exp(weights @ np.log(dispersion + 1e-9) / weights.sum()) if weights.any() else 1.0
    alike = (np.bincount(classes, dispersion * weights) + usual) / (np.bincount(classes, weights) + 1)
    pooled = (dispersion * weights + _PRIOR_WINDOWS * alike[classes]) / (weights + _PRIOR_WINDOWS)
    return np.maximum(pooled, max(_LEAST_DISPERSION * (1.0 if counts else min(usual, 1.0)), 1e-6))


def unit_of(cube: Cube, learnable: Bools) -> float:
    """1 for counts. Amounts are measured in thousandths of a usual cell, so that their currency does not matter."""
    bins = np.flatnonzero(learnable)
    sizes = np.abs(cube.values[bins[:: len(bins) // 32 + 1]])
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return 1.0
    unit = 1.0 if (sizes == np.floor(sizes)).all() else max(float(np.median(sizes)) / 1000, 1e-200)
    # Squares must fit in single precision.
    return max(unit, float(sizes.max()) / 1e9)
