"""Says on stderr what a slow command is doing: a spinner on a terminal, and a few lines in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from duckevents.cli.messages import printable, say

QUIET_SECONDS = 2.0
"""How long work may take before a log hears of it. A terminal hears in a quarter of that."""

_LOG_SECONDS = 30.0
_TICK_SECONDS = 0.1
_COMPILING = "Compiling for this machine, which only the first run has to do"


class _Compilations(event.Listener):
    """numba reports a compilation only when its cache has nothing to offer."""

    def __init__(self) -> None:
        self.started = self.ended = 0

    def on_start(self, _: event.Event) -> None:
        self.started += 1

    def on_end(self, _: event.Event) -> None:
        self.ended += 1


@contextmanager
def shown(activity: str, quiet: bool = False) -> Iterator[None]:
    """While the block runs, report `activity` on standard error: as a spinner on a terminal, or else as log lines."""
    if quiet:
        yield
        return
    compilations = _Compilations()
    done = threading.Event()
    watch = _spin if sys.stderr.isatty() else _log
    watcher = threading.Thread(target=watch, args=(printable(activity), compilations, done), daemon=True)
    with event.install_listener("numba:compile", compilations):
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


def _log(activity: str, compilations: _Compilations, done: threading.Event) -> None:
    start = time.monotonic()
    next_line = QUIET_SECONDS
    told = False
    while not done.wait(_TICK_SECONDS):
        elapsed = time.monotonic() - start
        if compilations.started > compilations.ended and not told:
            say(f"{_COMPILING} ...")
            next_line = elapsed + _LOG_SECONDS
            told = True
        elif elapsed >= next_line:
            say(f"{activity} ... {elapsed:.0f} s")
            next_line = elapsed + _LOG_SECONDS


def _spin(activity: str, compilations: _Compilations, done: threading.Event) -> None:
    start = time.monotonic()
    if done.wait(QUIET_SECONDS / 4):
        return
    from rich.console import Console
    from rich.text import Text

    # The console holds the real stream, since rich redirects sys.stderr to keep warnings above the spinner.
    with Console(file=sys.stderr).status(Text(activity)) as status:
        while not done.wait(_TICK_SECONDS):
            doing = _COMPILING if compilations.started > compilations.ended else activity
            status.update(Text(f"{doing} ... {time.monotonic() - start:.0f} s"))
