"""The segments of a table: every choice of one value in each of a few dimensions.

A leaf is a combination of values of all the dimensions. A cuboid is a choice of dimensions, and its segments divide
the leaves among them. Segment 0, alone in cuboid 0, is the whole table.
"""

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel, unsigned

Cells = NDArray[np.float32]
"""(bins, leaves) or (bins, segments)."""

NULL = "NULL"


class Dimension(NamedTuple):
    """A column, with its name and its values as they are written in SQL. Leaf i has values[codes[i]]."""

    name: str
    values: list[str]
    codes: Ints


class Family(NamedTuple):
    """Segments start:stop, which are a cuboid. Those with the same parent differ in one dimension alone."""

    start: int
    stop: int
    parents: Ints


class Segments:
    """Cuboid c has the segments offsets[c]:offsets[c + 1], and leaf i is in segment of_leaf[c, i] of them."""

    def __init__(self, dimensions: Sequence[Dimension], max_depth: int) -> None:
        self.dimensions = dimensions
        places = range(len(dimensions))
        self.cuboids = [cuboid for depth in range(max_depth + 1) for cuboid in combinations(places, depth)]
        numbers: dict[tuple[int, ...], Ints] = {(): np.zeros(len(dimensions[0].codes), np.int64)}
        samples = [np.zeros(1, np.int64)]
        for cuboid in self.cuboids[1:]:
            last = dimensions[cuboid[-1]]
            keys = numbers[cuboid[:-1]] * len(last.values) + last.codes
            _, sample, numbers[cuboid] = np.unique(keys, return_index=True, return_inverse=True)
            samples.append(sample)
        self.offsets = np.cumsum([0, *map(len, samples)])
        self.of_leaf = np.array(list(numbers.values()), np.int32) + self.offsets[:-1, None].astype(np.int32)
        self.cuboid_of = np.repeat(np.arange(len(samples)), np.diff(self.offsets))
        self.sample_leaf = np.concatenate(samples)
        of_leaf = dict(zip(self.cuboids, self.of_leaf, strict=True))
        self.families = [
            Family(start, start + len(sample), of_leaf[parent][sample])
            for cuboid, start, sample in zip(self.cuboids[1:], self.offsets[1:-1].tolist(), samples[1:], strict=True)
            for parent in combinations(cuboid, len(cuboid) - 1)
        ]

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def single(self) -> slice:
        """The segments that hold one dimension to a value."""
        return slice(1, int(self.offsets[1 + len(self.dimensions)]))

    def sums(self, by_leaf: np.ndarray) -> Floats:
        """Each segment's sum of a number that each leaf has."""
        return np.bincount(self.of_leaf.ravel(), np.tile(by_leaf, len(self.cuboids)), len(self)).astype(
            float, copy=False
        )

    def leaves(self, members: Sequence[int]) -> Bools:
        """The leaves that are in any of some segments of one cuboid."""
        return np.isin(self.of_leaf[self.cuboid_of[members[0]]], members)

    def costs(self, seen: Bools) -> Floats:
        """For each segment, the logarithm of the number like it, among those with a leaf that was `seen`."""
        counts = np.bincount(self.cuboid_of, self.sums(seen) > 0)
        alike = [comb(len(self.dimensions), len(cuboid)) for cuboid in self.cuboids]
        return np.log(np.maximum(counts, 1) * alike)[self.cuboid_of]

    def condition(self, members: Sequence[int], seen: Bools) -> str:
        """Some segments of one family as SQL, under the name with the fewest values among those for the same leaves."""
        inside = self.leaves(members) & seen
        names = [self._values(self.cuboids[self.cuboid_of[members[0]]], self.sample_leaf[list(members)])]
        for cuboid, of_leaf in zip(self.cuboids, self.of_leaf, strict=True):
            if inside.any() and not np.isin(of_leaf[seen & ~inside], of_leaf[inside]).any():
                values = self._values(cuboid, np.flatnonzero(inside))
                if sum(len(listed) > 1 for listed in values.values()) <= 1:
                    names.append(values)
        shortest = min(names, key=lambda values: sum(map(len, values.values())))
        return " AND ".join(_test(name, values) for name, values in shortest.items()) or "true"

    def _values(self, cuboid: Sequence[int], leaves: Ints) -> dict[str, list[str]]:
        chosen = (self.dimensions[place] for place in cuboid)
        return {name: [values[code] for code in np.unique(codes[leaves])] for name, values, codes in chosen}


def _test(name: str, values: list[str]) -> str:
    known = [value for value in values if value != NULL]
    if not known:
        return f"{name} IS NULL"
    test = f"{name} = {known[0]}" if len(known) == 1 else f"{name} IN ({', '.join(known)})"
    return f"({test} OR {name} IS NULL)" if NULL in values else test


@kernel
def add_up(by_leaf: Cells, of_leaf: NDArray[np.int32], bins: Ints, by_segment: Cells) -> None:
    """Fill these bins of `by_segment` with the sums of each segment's leaves."""
    for t in bins:
        cells = by_leaf[t]
        sums = by_segment[t]
        sums[:] = 0.0
        whole = 0.0
        for leaf in range(len(cells)):
            whole += cells[leaf]
            if cells[leaf] != 0.0:
                for cuboid in range(1, len(of_leaf)):
                    sums[unsigned(of_leaf[cuboid, leaf])] += cells[leaf]
        sums[0] = whole
