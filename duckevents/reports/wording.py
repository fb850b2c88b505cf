"""Numbers, lengths of time and lists as a sentence would have them."""

from collections.abc import Sequence

import numpy as np

from duckevents_udfs.data.clock import DAY, HOUR, MINUTE, SECOND, YEAR

_UNITS = {"year": YEAR, "day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND}


def counted(number: int, noun: str) -> str:
    """Such as "1 event" or "1,200 events", with the noun in the right number."""
    return f"{number:,} {noun}" if number == 1 or noun.endswith("series") else f"{number:,} {noun}s"


def amount(value: float) -> str:
    """Three digits, or all those before the point. Nothing for a value that is unknown."""
    if not np.isfinite(value):
        return ""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def probability(value: float) -> str:
    """Two digits. Nothing for a value that is unknown."""
    return f"{value:.2g}" if np.isfinite(value) else ""


def against(observed: float, expected: float) -> str:
    """Such as "13 against 1,554 expected", for an event's counts."""
    return f"{amount(observed)} against {amount(expected)} expected"


def change(value: float, reference: float) -> str:
    """How a value compares: "-40%", "+25%" or, from double on, "3.1 times"."""
    if not reference > 0 or not np.isfinite(value):
        return ""
    ratio = value / reference
    return f"{amount(round(ratio, 1))} times" if ratio >= 2 else f"{ratio - 1:+.0%}"


def duration(micros: float) -> str:
    """A length of time, in the largest unit that it has two of, or exactly one."""
    fitting = (name for name, size in _UNITS.items() if micros >= 2 * size or micros == size)
    name = next(fitting, "second")
    number = micros / _UNITS[name]
    text = f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
    return f"{text} {name}" if text == "1" else f"{text} {name}s"


def listed(names: Sequence[str], most: int) -> str:
    """Such as "A, B and C", or the first `most` names and how many more there are."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def shortened(name: str, letters: int) -> str:
    """A label cut to this many letters."""
    return name if len(name) <= letters else name[: letters - 1] + "…"
