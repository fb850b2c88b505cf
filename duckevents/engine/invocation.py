"""Writes a call of a table function from Python values."""

import json
import math
import os
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import duckdb
import numpy as np

from duckevents import catalogue
from duckevents.catalogue.spec import Function, ScalarFunction, TableName
from duckevents.engine.call import Call, decode, encode, no_such_argument
from duckevents.engine.quoting import identifier, literal
from duckevents_udfs.data.errors import UsageError, error_context


def call_sql(function_name: str, arguments: Mapping[str, Any]) -> str:
    """`FROM f(...)`, with every value quoted. Tables are given by name, and None means the default."""
    function = catalogue.functions().get(function_name)
    if function is None or isinstance(function, ScalarFunction):
        names = [name for name, known in catalogue.functions().items() if not isinstance(known, ScalarFunction)]
        raise UsageError(f"there is no table function {function_name!r}. Use one of {', '.join(sorted(names))}.")
    known_names = [argument.name for argument in function.arguments]
    if unknown := [name for name in arguments if name not in known_names]:
        raise UsageError(f"{function_name}: {no_such_argument(unknown[0], known_names)}")
    parts = []
    for argument in function.arguments:
        value = arguments.get(argument.name)
        if value is None:
            if argument.required:
                raise UsageError(f"{function_name}: {argument.name} is required. Give {argument.kind.label}.")
            continue
        try:
            text = constant(value)
        except TypeError:
            raise UsageError(
                f"{function_name}: {argument.name} cannot be a {type(value).__name__}. Give {argument.kind.label}."
            ) from None
        parts.append(text if argument.required else f"{identifier(argument.name)} => {text}")
    return f"FROM {function_name}({', '.join(parts)})"


def with_tables(function: Function, arguments: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """The arguments that are set, with these names in place of their tables."""
    kinds = {argument.name: argument.kind for argument in function.arguments}
    return {
        name: kind.renamed(name, value, names) if isinstance(kind := kinds.get(name), TableName) else value
        for name, value in arguments.items()
        if value is not None
    }


def checked_call(con: duckdb.DuckDBPyConnection, function_name: str, arguments: Mapping[str, Any]) -> Call:
    """The call that `call_sql` writes, as the planner would receive it."""
    call_sql(function_name, arguments)
    fields = ", ".join(f"{literal(name)}: {constant(value)}" for name, value in arguments.items() if value is not None)
    [(text,)] = con.execute(f"SELECT to_json({{{fields}}})::VARCHAR").fetchall()
    with error_context(function_name):
        return decode(encode(function_name, json.loads(text)))


def constant(value: Any) -> str:
    """A Python value in SQL. Raises TypeError if no argument could take it."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, np.datetime64):
        return literal(str(value.astype("datetime64[us]")))
    if isinstance(value, np.timedelta64):
        return constant(value.astype("timedelta64[us]").item())
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real | Decimal):
        number = float(value)
        # As text, infinity and NaN reach the catalogue's check, which names the argument.
        return literal(repr(number)) + "::DOUBLE" * math.isfinite(number)
    if isinstance(value, str | os.PathLike):
        return literal(os.fsdecode(value))
    if isinstance(value, datetime | date):
        return literal(str(value))
    if isinstance(value, timedelta):
        return f"INTERVAL '{value.days} days {value.seconds} seconds {value.microseconds} microseconds'"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(constant, value))}]"
    raise TypeError
