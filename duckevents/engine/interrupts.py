"""Carries Ctrl-C to the kernels.

Python runs signal handlers on its main thread only, while DuckDB may be waiting for a method on any other. So for as
long as a method runs, a handler in C stands before the program's own, notes the signal in a pipe, and passes it on.
`faulthandler` has such a handler. Python's `signal.getsignal` never sees it, and nothing stays after the query.
"""

import faulthandler
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple

from duckevents_udfs.runtime import pool
from duckevents_udfs.runtime.pool import CancelledError

# DuckDB may hand an interrupted query's next batch over after the signal. Refuse those for this long, or
# until the next query is planned.
_REFUSE_SECONDS = 1.0


class Listener(NamedTuple):
    """`start` has each SIGINT write to a file descriptor, until `stop`. `cancels` says whether one ends queries."""

    start: Callable[[int], object]
    stop: Callable[[], object]
    cancels: Callable[[], bool]


listener: Listener | None = None
"""None on Windows, where Ctrl-C stops a method only if the main thread is waiting for it."""

if hasattr(faulthandler, "register"):
    listener = Listener(
        start=lambda pipe: faulthandler.register(signal.SIGINT, pipe, all_threads=False, chain=True),
        stop=lambda: faulthandler.unregister(signal.SIGINT),
        # A program with a handler of its own may mean to finish its work first.
        cancels=lambda: signal.getsignal(signal.SIGINT) is signal.default_int_handler,
    )

_lock = threading.Lock()
_running = 0
_refuse_until = 0.0


@cache
def _pipe(process: int) -> tuple[int, int]:
    """The ends to read and to write. A forked process must not share its parent's."""
    ends = os.pipe()
    for end in ends:
        os.set_blocking(end, False)
    return ends


@contextmanager
def listening() -> Iterator[None]:
    """Notice Ctrl-C while a method runs inside this block, which must call `check` often."""
    global _running
    check()
    with _lock:
        if listener and not _running:
            listener.start(_pipe(os.getpid())[1])
        _running += 1
    try:
        yield
    except BaseException as error:
        if not isinstance(error, Exception):
            _cancel()  # a signal handler raised it on this thread; others may be running batches too
        raise
    finally:
        with _lock:
            _running -= 1
            if listener and not _running:
                listener.stop()
                if _pressed():
                    _cancel()


def check() -> None:
    """Raise CancelledError, and stop every kernel, if Ctrl-C was pressed."""
    if _running and _pressed():
        _cancel()
    if time.monotonic() < _refuse_until:
        raise CancelledError("interrupted")


def reset() -> None:
    """Forget an earlier Ctrl-C, since a new query has begun."""
    global _refuse_until
    _refuse_until = 0.0


def _pressed() -> bool:
    if listener is not None:
        with suppress(BlockingIOError):
            return bool(os.read(_pipe(os.getpid())[0], 1 << 16)) and listener.cancels()
    return False


def _cancel() -> None:
    global _refuse_until
    _refuse_until = time.monotonic() + _REFUSE_SECONDS
    pool.cancel_all()
