"""Inline helpers that only borrow their arrays."""

from duckevents_udfs.jit import F, inline


def borrowing(function: F) -> F:
    """As `inline`, for a helper that neither makes nor returns an array, and so need not count references.

    numba cannot prune those counts from code with many branches. They are atomic, and threads that share
    an array fight over its count.
    """
    compiled = inline(function)
    compiled.targetoptions["_nrt"] = False  # type: ignore[attr-defined]
    return compiled
