"""Which holiday each bin is in or near."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.holidays import Dates, between
from duckevents_udfs.mmpp.series import CountSeries
from duckevents_udfs.runtime.jit import Ints

NEAR = 3
"""Days on either side of a holiday that may have an effect of their own."""


class Occasion(NamedTuple):
    """A kind of day, whose effect is learned from all the times that it comes round."""

    name: str
    offset: int  # days after the holiday, or bins if they are wider
    weekend: bool


class Occasions(NamedTuple):
    """The kinds, and for each bin its kind (or -1) and its day."""

    kinds: list[Occasion]
    kind: Ints
    day: Ints


def occasions(holidays: str | Dates, series: CountSeries) -> Occasions:
    """Each bin takes the holiday that it is in, the shortest if there are several, or else the nearest."""
    days = series.calendar.days_of(series.edges)
    first = int(days[0]) - 31 * NEAR
    past = int(days[-1]) + 31 * NEAR
    holidays = between(holidays, first, past)
    daily = series.calendar.lattice.span <= DAY
    # Places are days, or whole bins where those are wider.
    if daily:
        place = days[:-1] - first
        spans = [(start - first, end - first, name) for start, end, name in holidays]
    else:
        place = np.arange(len(days) - 1) + 1
        spans = [
            (int(np.searchsorted(days, start, "right")), int(np.searchsorted(days, end - 1, "right")) + 1, name)
            for start, end, name in holidays
        ]
    size = int(place.max()) + 1
    reach = NEAR if daily else int(series.calendar.lattice.axis != "month")
    labels: dict[int, tuple[str, int]] = {}
    for start, end, name in sorted(spans, key=lambda span: (span[1] - span[0], span)):
        for at in range(max(start, 0), min(end, size)):
            labels.setdefault(at, (name, 0))
    for distance in range(1, reach + 1):
        for _, end, name in spans:
            labels.setdefault(end - 1 + distance, (name, distance))
        for start, _, name in spans:
            labels.setdefault(start - distance, (name, -distance))

    numbers: dict[Occasion, int] = {}
    kind = np.full(size, -1)
    for at, label in sorted(labels.items()):
        if place.min() <= at < size:
            weekend = daily and (at + first + 3) % 7 >= 5
            kind[at] = numbers.setdefault(Occasion(*label, weekend), len(numbers))
    return Occasions(list(numbers), kind[place], place)
