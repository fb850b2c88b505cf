"""The name of every check, and what the checks found in one query."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pyarrow as pa

from duckevents_udfs.data.clock import Clock
from duckevents_udfs.runtime.jit import Floats

Content = Literal["counts", "events", "clicks", "measurements", "panel"]
"""What the rows of a method's source are. Events may carry weights, and a panel is counts at many locations."""

Keys = Mapping[str, pa.Array]
"""A batch's `by` columns, with a row for each series."""

NAMES = (
    "absent_locations",
    "anonymous_user",
    "bin_width_change",
    "clock_change",
    "count_column",
    "duplicate_rows",
    "early_end",
    "event_limit",
    "isolated_spikes",
    "leading_zeros",
    "marker_value",
    "numeric_dates",
    "regular_gaps",
    "running_total",
    "similar_keys",
    "smooth_variation",
    "stray_times",
    "stuck_reading",
    "unfinished_bin",
    "utc_stamps",
    "weekday_reporting",
)
"""What `skip_checks` takes, besides 'all'."""


class Doubt(NamedTuple):
    """The message of one check that sorts first, and the number of series that gave one."""

    message: str
    series: int


class Endings(NamedTuple):
    """When each series of a batch ends, and until when its silence is no surprise."""

    keys: Keys
    last: Floats
    quiet_until: Floats
    clock: Clock
    remedy: str  # for a series that ends early, with {} for the time at which the others do


@dataclass
class Findings:
    """A query's series may come in many batches. Their findings are merged, and concluded after the last.

    `hints` are doubts that matter only if the method fails. `keys` and `endings` have an entry for each batch.
    """

    doubts: dict[str, Doubt] = field(default_factory=dict)
    hints: list[str] = field(default_factory=list)
    keys: list[Keys] = field(default_factory=list)
    endings: list[Endings] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.doubts or self.keys or self.endings)

    def add(self, check: str, message: str, series: int = 1) -> None:
        """Note a doubt. Which message is kept does not depend on the order in which they come."""
        if known := self.doubts.get(check):
            message = min(message, known.message)
            series += known.series
        self.doubts[check] = Doubt(message, series)

    def merge(self, other: "Findings") -> None:
        """Take in the findings of another batch."""
        for check, doubt in other.doubts.items():
            self.add(check, *doubt)
        self.keys += other.keys
        self.endings += other.endings

    def messages(self) -> list[str]:
        """A warning for each check that fired."""
        messages = []
        for check, (message, series) in sorted(self.doubts.items()):
            others = f" The same holds for {series - 1:,} more series." if series > 1 else ""
            messages.append(f"{message}{others} To silence this, pass skip_checks => '{check}'.")
        return messages
