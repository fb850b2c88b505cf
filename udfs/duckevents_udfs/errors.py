"""What can go wrong, sorted by what the caller does about it."""


class UsageError(ValueError):
    """The call cannot work as written: a bad argument, column or side table. Never skipped."""


class DataError(ValueError):
    """One series holds invalid data. `on_error => 'skip'` turns this into a warning."""


class TooShortError(DataError):
    """One series has too little data to judge. It is skipped, unless every series is."""


class CancelledError(RuntimeError):
    """The user pressed Ctrl-C."""


class DuckEventsWarning(UserWarning):
    """Something was left out of a result, or deserves a second look."""
