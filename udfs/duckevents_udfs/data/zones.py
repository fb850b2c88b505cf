"""Time zones, under every name that DuckDB gives them, and their offsets for whole arrays of times.

Arrow's own conversions read only the transitions that a zone's file lists, and so lose daylight saving after 2037.
`zoneinfo` goes on with the zone's rule. Times are microseconds since 1970.
"""

import re
from bisect import bisect_left
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache, partial
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Floats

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
}
_OFFSET = re.compile(r"(?:GMT|UTC)?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?")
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
    try:
        return ZoneInfo(name).key
    except (KeyError, OSError, ValueError):
        return next((known for known in available_timezones() if known.upper() == capitals), None)


@lru_cache(256)
def named(name: str) -> tzinfo:
    """The zone with this name. Raises UsageError if there is none."""
    standard = standard_name(name)
    if standard is None:
        raise UsageError(
            f"the time zone '{name}' is not in the IANA database. SET TimeZone to one such as 'America/New_York'."
        )
    if _OFFSET.fullmatch(standard):
        return timezone(datetime.strptime(standard, "%z").utcoffset() or timedelta())
    return ZoneInfo(standard)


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
    changes = [change for block in range(first, last + 1) for change in _changes(zone, block)]
    start = first * _BLOCK_DAYS * _DAY_SECONDS
    offsets = [_offset(named(zone), second) for second in (start, *changes)]
    return np.array(changes, np.float64) * 1e6, np.array(offsets)


@cache
def _changes(zone: str, block: int) -> list[int]:
    """The seconds since 1970 at which the offset changes in a block of days. It never does twice in a day."""
    offset = partial(_offset, named(zone))
    days = [day * _DAY_SECONDS for day in range(block * _BLOCK_DAYS, (block + 1) * _BLOCK_DAYS + 1)]
    return [
        day + bisect_left(range(day, day + _DAY_SECONDS), True, key=lambda second: offset(second) == after)
        for day, (before, after) in zip(days, pairwise(map(offset, days)), strict=False)
        if before != after
    ]


def _offset(zone: tzinfo, second: int) -> float:
    """How far ahead of UTC the zone's clocks are, at so many seconds since 1970."""
    offset = (_EPOCH + timedelta(seconds=second)).astimezone(zone).utcoffset()
    return (offset or timedelta()) / _MICROSECOND
