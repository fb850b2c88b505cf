"""What can go wrong, sorted by what the caller does about it."""

from collections.abc import Iterator
from contextlib import contextmanager


class UsageError(ValueError):
    """The call cannot work as written: a bad argument, column or side table. Never skipped."""


class DataError(ValueError):
    """One series holds invalid data. `on_error => 'skip'` turns this into a warning."""


class TooShortError(DataError):
    """One series has too little data to judge. It is skipped, unless every series is."""


class DuckEventsWarning(UserWarning):
    """Something was left out of a result, or deserves a second look."""


@contextmanager
def error_context(function: str) -> Iterator[None]:
    """Put the function's name in front of what goes wrong inside."""
    try:
        yield
    except (UsageError, DataError) as error:
        raise type(error)(f"{function}: {error}") from None
