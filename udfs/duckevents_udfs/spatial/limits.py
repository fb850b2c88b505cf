"""Sizes that are refused before any work is done on them."""

from duckevents_udfs.data.errors import TooShortError, UsageError

MAX_WORKSPACE = 100_000_000  # numbers that one step holds at once
MAX_WORK = 1e12  # sums in one call, which take some tens of minutes


def require_history(steps: int, history: int) -> None:
    if steps < history:
        raise TooShortError(
            f"too short: {steps:,} step{'s' * (steps > 1)} of data is less than the history of {history:,}. "
            "Give more data or a shorter history, or a baseline column with alpha and beta."
        )


def require_workspace(numbers: int, remedy: str) -> None:
    if numbers > MAX_WORKSPACE:
        raise UsageError(f"one step needs {numbers:,} numbers at once, over the limit of {MAX_WORKSPACE:,}. {remedy}")


def require_work(sums: float, remedy: str) -> None:
    if sums > MAX_WORK:
        raise UsageError(f"that is {sums:.2g} sums, over the limit of {MAX_WORK:g} in one call. {remedy}")
