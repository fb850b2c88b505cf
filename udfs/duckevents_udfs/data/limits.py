"""The sizes that hold for every method. Each method has further limits of its own."""

from duckevents_udfs.data.errors import UsageError

MAX_COUNT = 2.0**53
"""Above this a float64 no longer holds every whole number."""

MAX_TIME = 1e50
"""On a numeric axis, of a time, a duration and its reciprocal: the squares of rates then stay finite."""

MAX_ROWS = 50_000_000
"""That one call makes from nothing, or from one series."""


def require_rows(rows: float, remedy: str) -> None:
    """Raise a UsageError that ends in `remedy` if a result of so many rows would pass the limit."""
    if rows > MAX_ROWS:
        raise UsageError(f"that is {rows:,.0f} rows or list entries; the limit is {MAX_ROWS:,}. {remedy}")
