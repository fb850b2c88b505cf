"""Time zones, under every name that DuckDB gives them, and their offsets for whole arrays of times.

Zone databases differ in age, so offsets come from the database that holds the times, if it offers them, and else from
the package tzdata. The system's is never read. Arrow's own conversions would lose daylight saving after 2037.
Times are microseconds since 1970.
"""

import re
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Floats, Ints

# Names that ICU, and so DuckDB, has beside those of the IANA database.
_ICU_NAMES = {
    "ACT": "Australia/Darwin",
    "AET": "Australia/Sydney",
    "AGT": "America/Argentina/Buenos_Aires",
    "ART": "Africa/Cairo",
    "AST": "America/Anchorage",
    "BET": "America/Sao_Paulo",
    "BST": "Asia/Dhaka",
    "CAT": "Africa/Maputo",
    "CNT": "America/St_Johns",
    "CST": "America/Chicago",
    "CTT": "Asia/Shanghai",
    "EAT": "Africa/Addis_Ababa",
    "ECT": "Europe/Paris",
    "IET": "America/Indiana/Indianapolis",
    "IST": "Asia/Kolkata",
    "JST": "Asia/Tokyo",
    "MIT": "Pacific/Apia",
    "NET": "Asia/Yerevan",
    "NST": "Pacific/Auckland",
    "PLT": "Asia/Karachi",
    "PNT": "America/Phoenix",
    "PRT": "America/Puerto_Rico",
    "PST": "America/Los_Angeles",
    "SST": "Pacific/Guadalcanal",
    "VST": "Asia/Ho_Chi_Minh",
    "CANADA/EAST-SASKATCHEWAN": "America/Regina",
    "US/PACIFIC-NEW": "America/Los_Angeles",
    "ETC/UNKNOWN": "UTC",
    # And two of Java's, which Spark allows.
    "UT": "UTC",
    "Z": "UTC",
}
_OFFSET = re.compile(r"(?:GMT|UTC?)?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?")
_SYSTEM_V = re.compile(r"SYSTEMV/[A-Z]{3}(\d+)")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_DAY_SECONDS = 86_400
_DAY = _DAY_SECONDS * 1e6
# Transitions are found, and remembered, for a block of days at a time.
_BLOCK_DAYS = 512
# No zone changed before 1800. From 2100 on there are only yearly rules, which repeat with the calendar every 400 years.
_EARLIEST = (datetime(1800, 1, 1, tzinfo=UTC) - _EPOCH) / _MICROSECOND
_RULES_ONLY = (datetime(2100, 1, 1, tzinfo=UTC) - _EPOCH) / _MICROSECOND
_CYCLE = 146_097 * _DAY

Authority = Callable[[str, Ints], Ints | None]
"""Gives a zone's offsets in seconds, at so many seconds since 1970, or None if it does not know the zone."""


class _Block(NamedTuple):
    """The n seconds since 1970 at which a zone's offset changes in a block of days, and the n + 1 offsets."""

    changes: Ints
    offsets: Ints


_authority: Authority | None = None
_blocks: dict[tuple[str, int], _Block] = {}
_finding = threading.Lock()


def follow(authority: Authority | None) -> None:
    """Take offsets from this source from now on."""
    global _authority
    with _finding:
        if authority is not _authority:
            _authority = authority
            _blocks.clear()


@cache
def names() -> dict[str, str]:
    """The names of the IANA database, by their capitals."""
    return {name.upper(): name for name in resources.files("tzdata").joinpath("zones").read_text("utf-8").split()}


@lru_cache(256)
def standard_name(name: str) -> str | None:
    """The IANA name, or an offset such as '+05:30', for a zone in any letter case. None if it is unknown."""
    capitals = name.upper()
    if capitals in _ICU_NAMES:
        return _ICU_NAMES[capitals]
    if offset := _OFFSET.fullmatch(capitals):
        sign, hours, minutes = offset.groups("00")
        return f"{sign}{hours:0>2}:{minutes}"
    if system_v := _SYSTEM_V.fullmatch(capitals):
        return f"-{system_v[1]:0>2}:00"
    return names().get(capitals)


@lru_cache(1024)
def named(name: str) -> tzinfo:
    """The zone with this name. Raises UsageError if there is none."""
    standard = standard_name(name)
    if standard is None:
        raise UsageError(
            f"the time zone '{name}' is not in the IANA database. SET TimeZone to one such as 'America/New_York'."
        )
    if _OFFSET.fullmatch(standard):
        return timezone(datetime.strptime(standard, "%z").utcoffset() or timedelta())
    with resources.files("tzdata").joinpath(f"zoneinfo/{standard}").open("rb") as file:
        return ZoneInfo.from_file(file, standard)


def to_wall(times: Floats, zone: str) -> Floats:
    """What the zone's clocks read at these times."""
    folded = _folded(times)
    changes, offsets = _transitions(zone, folded)
    return times + offsets[np.searchsorted(changes, folded, side="right")]


def from_wall(wall: Floats, zone: str) -> Floats:
    """The first time at which the zone's clocks read this, or jumped past it."""
    folded = _folded(wall)
    changes, offsets = _transitions(zone, folded)
    # An offset holds until the clocks, still keeping it, reach the next change.
    stretch = np.searchsorted(changes + offsets[:-1], folded, side="right")
    starts = np.concatenate([[-np.inf], changes])
    skipped = np.maximum(starts[stretch] - (folded - offsets[stretch]), 0)
    return wall - offsets[stretch] + skipped


def _folded(times: Floats) -> Floats:
    """Times between 1800 and 2500 that have the same offsets."""
    if not len(times) or (times.min() >= _EARLIEST and times.max() < _RULES_ONLY + _CYCLE):
        return times
    times = np.nan_to_num(times, nan=0, posinf=0, neginf=0)
    return np.where(times > _RULES_ONLY, _RULES_ONLY + (times - _RULES_ONLY) % _CYCLE, np.maximum(times, _EARLIEST))


def _transitions(zone: str, times: Floats) -> tuple[Floats, Floats]:
    """The n changes of offset from a day before these times to a day after, and the n + 1 offsets around them."""
    earliest, latest = (times.min(), times.max()) if len(times) else (0, 0)
    first = int((earliest / _DAY - 1) // _BLOCK_DAYS)
    last = int((latest / _DAY + 1) // _BLOCK_DAYS)
    blocks = range(first, last + 1)
    with _finding:
        if absent := [block for block in blocks if (zone, block) not in _blocks]:
            _find_blocks(zone, np.array(absent))
        found = [_blocks[zone, block] for block in blocks]
    changes = np.concatenate([block.changes for block in found])
    offsets = np.concatenate([found[0].offsets[:1], *(block.offsets[1:] for block in found)])
    return changes * 1e6, offsets * 1e6


def _find_blocks(zone: str, blocks: Ints) -> None:
    """Find the changes of offset in these blocks of days. There are never two in a day."""
    days = (blocks[:, None] * _BLOCK_DAYS + np.arange(_BLOCK_DAYS + 1)) * _DAY_SECONDS
    daily = _offsets(zone, days)
    block_of, day_of = np.nonzero(daily[:, 1:] != daily[:, :-1])
    after = daily[block_of, day_of + 1]
    before = days[block_of, day_of]
    # Narrow each down to five minutes, and then to the last second before it.
    for span, step in ((_DAY_SECONDS, 300), (300, 1)) if len(after) else ():
        changed = _offsets(zone, before[:, None] + np.arange(step, span + 1, step)) == after[:, None]
        before = before + step * changed.argmax(axis=1)
    for place, block in enumerate(blocks.tolist()):
        own = block_of == place
        _blocks[zone, block] = _Block(before[own] + 1, np.append(daily[place, 0], after[own]))


def _offsets(zone: str, seconds: Ints) -> Ints:
    """How many seconds the zone's clocks are ahead of UTC, at so many seconds since 1970."""
    rules = named(zone)
    offsets = _authority(str(rules), seconds.ravel()) if _authority and isinstance(rules, ZoneInfo) else None
    if offsets is None:
        moments = (_EPOCH + timedelta(seconds=second) for second in seconds.ravel().tolist())
        offsets = np.array([moment.astimezone(rules).utcoffset() for moment in moments], "timedelta64[s]")
    return offsets.astype(np.int64).reshape(seconds.shape)
