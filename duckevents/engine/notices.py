"""Gives each query's warnings once, however many batches its series came in."""

import itertools
import threading
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

from duckevents_udfs.data.checks import suite
from duckevents_udfs.data.checks.findings import Findings
from duckevents_udfs.data.errors import DuckEventsWarning

_SHOWN = 3
_MOST_PENDING = 256  # a query that fails or is abandoned never collects its own


@dataclass
class _Digest:
    """The first few of many messages, in an order that does not depend on the batches, and how many there are."""

    first: list[str] = field(default_factory=list)
    count: int = 0

    def add(self, messages: Iterable[str]) -> None:
        new = set(messages).difference(self.first)
        self.count += len(new)
        self.first = sorted([*self.first, *new])[:_SHOWN]

    def __str__(self) -> str:
        more = self.count - len(self.first)
        return " ".join(self.first) + (f" And {more} more." if more else "")


@dataclass
class _Notices:
    function: str
    skipped: _Digest = field(default_factory=_Digest)
    notes: _Digest = field(default_factory=_Digest)
    findings: Findings = field(default_factory=Findings)

    def give(self) -> None:
        if self.skipped.count:
            _warn(f"{self.function} skipped {self.skipped.count} series: {self.skipped}")
        if self.notes.count:
            _warn(f"{self.function}: {self.notes}")
        for message in suite.conclude(self.findings):
            _warn(f"{self.function}: {message}")


_tickets = itertools.count(1)
_pending: dict[int, _Notices] = {}
_lock = threading.Lock()


def new_ticket() -> int:
    """A number for one use of a function in one query."""
    return next(_tickets)


def record(
    ticket: int | None, function: str, skipped: list[str], notes: list[str], findings: Findings | None = None
) -> None:
    """Keep a batch's messages until `release`. Without a ticket they are given at once."""
    if not (skipped or notes or findings):
        return
    with _lock:
        notices = _Notices(function) if ticket is None else _pending.setdefault(ticket, _Notices(function))
        notices.skipped.add(skipped)
        notices.notes.add(notes)
        notices.findings.merge(findings or Findings())
        if len(_pending) > _MOST_PENDING:
            del _pending[next(iter(_pending))]
    if ticket is None:
        notices.give()


def release(ticket: int) -> None:
    """Give the warnings that were kept under a ticket."""
    with _lock:
        notices = _pending.pop(ticket, None)
    if notices is not None:
        notices.give()


def discard(ticket: int | None) -> None:
    """Forget what was kept for a query that has failed."""
    with _lock:
        _pending.pop(ticket or 0, None)


def _warn(text: str) -> None:
    """Unlike `warnings.warn`, this keeps no record, with which Python would hide a later query's equal warning."""
    warnings.warn_explicit(text, DuckEventsWarning, "duckevents", 0, module=__name__, registry=None)
