"""Sizes that are refused before any work is done on them."""

from duckevents_udfs.data.errors import TooShortError, UsageError

MAX_CELLS = 200_000_000  # of a panel
MAX_WORKSPACE = 100_000_000  # numbers that one step holds at once
MAX_WORK = 1e12  # sums in one call, which take some tens of minutes


def require_history(steps: int, history: int) -> None:
    """Skip a series that has fewer steps than one history."""
    if steps < history:
        raise TooShortError(
            f"too short: {steps:,} {'step' if steps == 1 else 'steps'} of data is less than the history of "
            f"{history:,}. Give more data or a shorter history, or a baseline column with alpha and beta."
        )


def require_workspace(numbers: int, remedy: str) -> None:
    """Refuse a call whose single steps would not fit in memory."""
    if numbers > MAX_WORKSPACE:
        raise UsageError(f"one step needs {numbers:,} numbers at once, over the limit of {MAX_WORKSPACE:,}. {remedy}")


def require_work(sums: float, remedy: str) -> None:
    """Refuse a call that would run for hours."""
    if sums > MAX_WORK:
        raise UsageError(f"that is {sums:.2g} sums, over the limit of {MAX_WORK:g} in one call. {remedy}")
