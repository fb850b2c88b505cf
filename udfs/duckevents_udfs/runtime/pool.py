"""The worker threads that every kernel runs on, and the flag that stops them."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.05

_pools: dict[int, ThreadPoolExecutor] = {}
_running: set["Workers"] = set()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pools.clear)


class CancelledError(RuntimeError):
    """The user pressed Ctrl-C."""


def cancel_all() -> None:
    """Stop every call under way."""
    for workers in list(_running):
        workers.stop[0] = 1


class Workers:
    """One call's share of the pool. Calls with the same `threads` share that many threads in all."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.stop = np.zeros(1, np.uint8)
        self._pool = _pools.get(threads) or _pools.setdefault(threads, ThreadPoolExecutor(threads, "duckevents"))

    def run(self, job: Callable[[], R], poll: Callable[[], None] = lambda: None) -> R:
        """Run a whole call on the pool. The calling thread stays free to notice Ctrl-C, by calling `poll`."""
        _running.add(self)
        try:
            future = self._pool.submit(job)
            while not wait([future], _POLL_SECONDS).done:
                poll()
                self.check()
            self.check()
            return future.result()
        except BaseException:
            self.stop[0] = 1
            raise
        finally:
            _running.discard(self)

    def check(self) -> None:
        """Raise if the call was cancelled: what a stopped kernel returned is not to be used."""
        if self.stop[0]:
            raise CancelledError("interrupted")

    def map(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """`work(item)` for each item, in order. The caller works too, so maps nest without deadlock."""
        results: list[Any] = [None] * len(items)
        failures: dict[int, Exception] = {}
        queue = iter(range(len(items)))
        turn = threading.Lock()

        def drain() -> None:
            while not failures and not self.stop[0]:
                with turn:
                    index = next(queue, None)
                if index is None:
                    return
                try:
                    results[index] = work(items[index])
                except Exception as error:
                    failures[index] = error

        helpers = [self._pool.submit(drain) for _ in range(min(self.threads, len(items)) - 1)]
        drain()
        wait([helper for helper in helpers if not helper.cancel()])
        self.check()
        if failures:
            raise failures[min(failures)]
        return results
