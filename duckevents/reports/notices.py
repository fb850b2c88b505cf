"""The warnings on a page, each given once."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence

from duckevents.reports.wording import listed
from duckevents_udfs.data.errors import DuckEventsWarning

_SKIPPED = re.compile(r"\w+ skipped (\d+) series: ")
_LEAD = re.compile(r"\w+( skipped \d+ series)?: ")
_SERIES = re.compile(r"(?:^|(?<=\. ))series ((?:[^':.]|\.\d|'[^']*')*= (?:[^':]|'[^']*')*): ")
_MORE = re.compile(r" And \d+ more\.$")


def distinct(caught: Sequence[warnings.WarningMessage]) -> list[str]:
    """The sister functions that supply the rest of a picture often say the same again, after their own name."""
    messages: list[str] = []
    for warning in caught:
        message = str(warning.message)
        gist = _MORE.sub("", message.partition(": ")[2] or message)
        for_users = issubclass(warning.category, DuckEventsWarning | RuntimeWarning)
        if for_users and not any(gist in earlier for earlier in messages):
            messages.append(message)
    return [*map(_gathered, messages)]


def skipped(caught: Sequence[warnings.WarningMessage]) -> int:
    """How many series the first function to skip any has skipped."""
    found = (_SKIPPED.match(str(warning.message)) for warning in caught)
    return next((int(match[1]) for match in found if match), 0)


def _gathered(message: str) -> str:
    """A warning that says the same of several series, with their names together before it."""
    lead = _LEAD.match(message)
    if lead is None:
        return message
    body = message[lead.end() :]
    more = _MORE.search(body)
    general, *parts = _SERIES.split(_MORE.sub("", body))
    named: dict[str, list[str]] = defaultdict(list)
    for series, text in zip(parts[::2], parts[1::2], strict=True):
        named[text.strip()].append(series)
    if all(len(series) == 1 for series in named.values()):
        return message
    sentences = (f"series {listed(series, len(series))}: {text}" for text, series in named.items())
    return f"{lead[0]}{general}{' '.join(sentences)}{more[0] if more else ''}"
