"""Checks of the time column: numbers that are dates, and times far from all the others."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.checks.survey import Found, Survey, literal_time
from duckevents_udfs.data.clock import DAY, YEAR
from duckevents_udfs.runtime.jit import Floats

_SAMPLE = 500
_CALENDAR_NAMES = ("date", "datetime", "date_time", "timestamp", "ts", "ds", "dt", "day", "event_date")
_SERIAL_DAYS = (25_569, 50_000)  # a spreadsheet's, from 1970 to 2036; astronomers' day numbers start there
_EPOCH_SECONDS = (1e9, 2.2e9)  # from 2001 to 2039
_EPOCH_UNITS = {
    "seconds": (1.0, "to_timestamp"),
    "milliseconds": (1e3, "epoch_ms"),
    "microseconds": (1e6, "make_timestamp"),
    "nanoseconds": (1e9, "make_timestamp_ns"),
}


class _Packing(NamedTuple):
    """A date as digits: the year, and then two for each field, which lies within its bounds."""

    label: str
    pattern: str
    bounds: tuple[tuple[int, int], ...]


_DATE = ((1, 12), (1, 31))
_PACKINGS = (
    _Packing("yyyymm", "%Y%m", _DATE[:1]),
    _Packing("yyyyww", "%G%V", ((0, 53),)),
    _Packing("yyyymmdd", "%Y%m%d", _DATE),
    _Packing("yyyymmddhh", "%Y%m%d%H", (*_DATE, (0, 23))),
    _Packing("yyyymmddhhmm", "%Y%m%d%H%M", (*_DATE, (0, 23), (0, 59))),
    _Packing("yyyymmddhhmmss", "%Y%m%d%H%M%S", (*_DATE, (0, 23), (0, 59), (0, 59))),
)

_FEWEST_ROWS = 20
_STRAY_SHARE = 0.05  # the most rows, on each side, that can be strays
_FAR = ((1, YEAR), (10, 30 * DAY))  # either is far: so many times the span of the other rows, and at least so long
_FAR_NUMBERS = 30  # times that span, where times have no unit


def numeric_dates(survey: Survey) -> Found:
    """Dates held as numbers. Packed ones jump at each month's end, and the others hide their days and weeks."""
    if not survey.clock.numeric:
        return
    sample = survey.sample(_SAMPLE)
    spare = len(sample) // 100  # a few stray times must not hide what the rest are
    sample = sample[spare : len(sample) - spare]
    name = f'"{survey.time_name}"'
    if packing := next((packing for packing in _PACKINGS if _fits(sample, packing)), None):
        reading = f"dates written as {packing.label}"
        conversion = f"strptime({name}::BIGINT::VARCHAR, '{packing.pattern}')"
        if packing.label == "yyyyww":
            conversion = f"strptime({name}::BIGINT || '-1', '%G%V-%u')"
        harmful = sample[0] // 100 != sample[-1] // 100
    elif unit := _epoch_unit(sample):
        per_second, function = _EPOCH_UNITS[unit]
        reading = f"epoch {unit}"
        conversion = f"{function}({name})" if unit == "seconds" else f"{function}({name}::BIGINT)"
        harmful = _wants_a_calendar(survey) and sample[-1] - sample[0] > 2 * 86_400 * per_second
    elif survey.time_name.lower() in _CALENDAR_NAMES and _SERIAL_DAYS[0] <= sample[0] <= sample[-1] < _SERIAL_DAYS[1]:
        reading = "a spreadsheet's serial dates"
        conversion = f"TIMESTAMP '1899-12-30' + to_seconds(round({name} * 86400.0))"
        harmful = _wants_a_calendar(survey)
    else:
        return
    message = (
        f"column {name} holds numbers such as {sample[0]:.15g}, which look like {reading}, "
        f"but are read as plain numbers. Convert them with {conversion}."
    )
    if harmful:
        yield None, message
    else:
        survey.batch.findings.hints.append(message)


def _fits(times: Floats, packing: _Packing) -> bool:
    """Whether all of these sorted times are dates of that packing."""
    scale = 100 ** len(packing.bounds)
    if times[0] < 1900 * scale or times[-1] >= 2100 * scale or (times != np.floor(times)).any():
        return False
    rest = times.astype(np.int64)
    for least, greatest in reversed(packing.bounds):
        rest, field = np.divmod(rest, 100)
        if field.min() < least or field.max() > greatest:
            return False
    return True


def _epoch_unit(times: Floats) -> str | None:
    earliest, latest = _EPOCH_SECONDS
    for unit, (per_second, _) in _EPOCH_UNITS.items():
        if earliest <= times[0] / per_second and times[-1] / per_second <= latest:
            return unit
    return None


def _wants_a_calendar(survey: Survey) -> bool:
    """Whether the call would have allowed for a daily or weekly rhythm, and will now go on without."""
    chosen = survey.batch.options.given & {"period", "pieces", "max_pieces", "penalty"}
    return survey.content == "panel" or (survey.content == "events" and not chosen)


def stray_times(survey: Survey) -> Found:
    """A few rows far from the rest, as from a clock that was never set. The empty time between counts as observed."""
    if len(survey.times) < _FEWEST_ROWS:
        return
    sample = survey.sample(_SAMPLE)
    spare = int(_STRAY_SHARE * len(sample))
    low = sample[spare]
    high = sample[-1 - spare]
    if survey.clock.numeric:
        far = _FAR_NUMBERS * (high - low)
    else:
        far = min(max(spans * (high - low), least) for spans, least in _FAR)
    earliest, latest = survey.extent
    if low == high or (low - earliest <= far and latest - high <= far):
        return

    times = survey.times
    # A bound that the user gave says what the window is.
    bounded_above = survey.option("end_time") is not None or survey.option("until") is not None
    start = earliest if survey.option("start_time") is not None else -_reach(-times, -low, far)
    end = latest if bounded_above else _reach(times, high, far)
    stray = (times < start) | (times > end)
    if survey.content != "clicks":
        # Series are independent, so one that lies wholly in another age is not astray.
        stray &= np.repeat(np.logical_or.reduceat(~stray, _starts(survey)), np.diff(_starts(survey), append=len(times)))
    if not stray.any():
        return
    count = np.count_nonzero(stray)
    clock = survey.clock
    yield (
        None,
        f'column "{survey.time_name}" has {count:,} stray time{"s" if count > 1 else ""}, such as '
        f"{clock.show(times[stray].min())}, far from all the others. The time between counts as observed. To leave "
        f'such rows out, filter with WHERE "{survey.time_name}" BETWEEN {literal_time(start, clock)} AND '
        f"{literal_time(end, clock)}.",
    )


def _starts(survey: Survey) -> np.ndarray:
    """The first row of each series that has any."""
    return np.unique(survey.batch.offsets)[:-1]


def _reach(times: Floats, edge: float, far: float) -> float:
    """The last time before the first far gap after `edge`; the last of all if what follows is merely sparse."""
    beyond = np.sort(times[times >= edge])
    gaps = np.diff(beyond)
    breaks = np.flatnonzero((gaps > far) & (gaps > (beyond[-1] - edge) / 4))
    return float(beyond[breaks[0] if len(breaks) else -1])
