"""The scalar functions behind the macros, listed once for Python's client and for the loadable extension."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from duckdb.sqltypes import BIGINT, BOOLEAN, DOUBLE, VARCHAR

from duckevents import catalogue
from duckevents.catalogue.spec import ScalarFunction, TableFunction
from duckevents.engine import bridge, marshalling
from duckevents.engine.columns import INTERNAL

PROBE = f"DESCRIBE SELECT {INTERNAL}_plan('', '')"
"""A statement that fails unless a database has the UDFs."""


class Udf(NamedTuple):
    """A Python function as DuckDB should see it. Without `parameters` it takes arguments of any type.

    A `vectorised` one maps Arrow arrays to one, NULLs included. Any other takes a row's values, and is not called for
    a NULL. A `volatile` one is neither run twice nor while the query is planned.
    """

    name: str
    function: Callable[..., Any]
    parameters: list[Any] | None
    returns: Any
    vectorised: bool = True
    volatile: bool = False


def every() -> Iterator[Udf]:
    """The planner's own functions, then one for each method of the catalogue."""
    yield Udf(f"{INTERNAL}_plan", bridge.plan, [VARCHAR] * 2, VARCHAR, vectorised=False)
    yield Udf(f"{INTERNAL}_inspect", bridge.inspect, [VARCHAR] * 3, BOOLEAN)
    yield Udf(f"{INTERNAL}_objection", bridge.objection, [VARCHAR], VARCHAR, volatile=True)
    yield Udf(f"{INTERNAL}_pick", bridge.pick, [VARCHAR] * 4, BOOLEAN)
    yield Udf(f"{INTERNAL}_finish", bridge.finish, [BIGINT, BOOLEAN], BOOLEAN, vectorised=False, volatile=True)
    yield Udf(f"{INTERNAL}_label", bridge.label, None, VARCHAR)
    for name, function in catalogue.functions().items():
        if isinstance(function, TableFunction):
            pages = marshalling.return_type(function)
            yield Udf(f"{INTERNAL}_{name}", bridge.run, None, pages, volatile=True)
            if function.across:
                yield Udf(f"{INTERNAL}_{name}_across", bridge.across, None, pages, volatile=True)
        elif isinstance(function, ScalarFunction):
            yield Udf(f"{INTERNAL}_{name}", bridge.scalar(function), None, DOUBLE)
