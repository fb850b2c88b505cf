"""Each table function of the catalogue as a Python function, such as `duckevents.mmpp_detect(frame)`."""

from functools import cache
from typing import Any

import duckdb

from duckevents import catalogue
from duckevents.catalogue.spec import ScalarFunction
from duckevents.engine.call import no_such_argument
from duckevents.functions import description
from duckevents.functions.running import run


def entries() -> dict[str, description.Tabular]:
    """The catalogue's functions that give a table."""
    return {name: entry for name, entry in catalogue.functions().items() if not isinstance(entry, ScalarFunction)}


@cache
def named(name: str) -> Any:
    """The Python function for one of the `entries`."""
    entry = entries()[name]
    signature = description.signature(entry)

    def function(*positional: Any, **keywords: Any) -> duckdb.DuckDBPyRelation:
        if unknown := [keyword for keyword in keywords if keyword not in signature.parameters]:
            raise TypeError(f"{name}: {no_such_argument(unknown[0], list(signature.parameters))}")
        try:
            # Defaults are not filled in, as some methods ask which arguments were given.
            given = signature.bind(*positional, **keywords).arguments
        except TypeError as error:
            raise TypeError(f"{name}: {error}. Call it as {description.short_form(entry)}.") from None
        return run(entry, given.pop("con", None), given)

    function.__name__ = function.__qualname__ = name
    function.__module__ = "duckevents"
    function.__doc__ = description.docstring(entry)
    function.__signature__ = signature  # type: ignore[attr-defined]
    return function
