"""Numbers, lengths of time and lists as a sentence would have them."""

from collections.abc import Sequence

import numpy as np

from duckevents_udfs.data.clock import DAY, HOUR, MINUTE, SECOND, YEAR

_UNITS = {"year": YEAR, "day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND}


def counted(number: int, noun: str) -> str:
    """Such as "1 event" or "1,200 events", with the noun in the right number."""
    return f"{number:,} {noun}" if number == 1 or noun.endswith("series") else f"{number:,} {noun}s"


def amount(value: float, other: float = np.nan) -> str:
    """Three digits, or all those before the point; more if it would look like `other`. Nothing if it is unknown."""
    if not np.isfinite(value):
        return ""
    text = _rounded(value, 3)
    if not abs(value) < 100 or value == other:
        return text
    return next((own for digits in range(3, 7) if (own := _rounded(value, digits)) != _rounded(other, digits)), text)


def _rounded(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"


def signed(value: float) -> str:
    """An amount with its sign."""
    return f"+{amount(value)}" if value > 0 else amount(value)


def probability(value: float) -> str:
    """Two digits. Nothing for a value that is unknown."""
    return f"{value:.2g}" if np.isfinite(value) else ""


def against(observed: float, expected: float) -> str:
    """Such as "13 against 1,554 expected", for an event's counts."""
    return f"{amount(observed, expected)} against {amount(expected, observed)} expected"


def change(value: float, reference: float) -> str:
    """How a value compares: "-40%", "+25%" or, from double on, "3.1 times". Nothing across a change of sign."""
    if not reference > 0 or not 0 <= value < np.inf:
        return ""
    ratio = value / reference
    if ratio >= 2:
        return f"{amount(round(ratio, 1))} times"
    return f"{100 * (ratio - 1):+.1g}%" if 1e-6 < abs(ratio - 1) < 0.005 else f"{ratio - 1:+.0%}"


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
