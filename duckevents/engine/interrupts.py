"""Carries Ctrl-C to the kernels.

Python sees a signal on its main thread only, while DuckDB may be waiting for a method on any other.
"""

import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

from duckevents_udfs.runtime import pool
from duckevents_udfs.runtime.pool import CancelledError

# DuckDB may hand an interrupted query's next batch over after the signal. Refuse those for this long, or
# until the next query is planned.
_REFUSE_SECONDS = 1.0
_refuse_until = 0.0


class _Handler:
    def __init__(self, previous: Callable[[int, FrameType | None], Any]) -> None:
        self.previous = previous

    def __call__(self, number: int, frame: FrameType | None) -> None:
        global _refuse_until
        try:
            self.previous(number, frame)
        except BaseException:
            _refuse_until = time.monotonic() + _REFUSE_SECONDS
            pool.cancel_all()
            raise


def watch() -> None:
    """Wrap the current SIGINT handler. Called for each query, since notebooks set theirs anew each cell."""
    global _refuse_until
    _refuse_until = 0.0
    if threading.current_thread() is threading.main_thread():
        current = signal.getsignal(signal.SIGINT)
        if callable(current) and not isinstance(current, _Handler):
            signal.signal(signal.SIGINT, _Handler(current))


def check() -> None:
    if time.monotonic() < _refuse_until:
        raise CancelledError("interrupted")
