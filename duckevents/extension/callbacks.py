"""Registers functions with the DuckDB that loaded the extension, and answers its calls.

DuckDB keeps the address of each callback, so all of them are cached for the life of the process.
"""

import ctypes
import threading
from collections.abc import Callable
from ctypes import byref, c_void_p
from functools import cache
from typing import Any

import pyarrow as pa

from duckevents.catalogue.spec import Function
from duckevents.engine.udfs import Udf
from duckevents.extension import chunks
from duckevents.extension.c_api import TYPE_ANY, Api, handle
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.runtime.pool import CancelledError

_TakesInfo = ctypes.CFUNCTYPE(None, c_void_p)
_Evaluates = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)

# A call's state in DuckDB is its zone's place in this list, which spares freeing anything.
_zones: list[str | None] = [None]
_zones_lock = threading.Lock()


def register_udf(api: Api, connection: c_void_p, udf: Udf) -> bool:
    """Add a scalar function to the connection's database, and say whether DuckDB took it."""
    function = api.create_scalar_function()
    api.scalar_function_set_name(function, udf.name.encode())
    if udf.parameters is None:
        api.scalar_function_set_varargs(function, _any_type(api))
    for parameter in udf.parameters or ():
        api.scalar_function_add_parameter(function, _logical_type(api, str(parameter)))
    api.scalar_function_set_return_type(function, _logical_type(api, str(udf.returns)))
    if udf.vectorised:
        api.scalar_function_set_special_handling(function)
    if udf.volatile:
        api.scalar_function_set_volatile(function)
        api.scalar_function_set_init(function, _zone_reader(api))
    api.scalar_function_set_function(function, _evaluator(api, udf.function, udf.vectorised))
    failed = api.register_scalar_function(connection, function)
    api.destroy_scalar_function(handle(function))
    return not failed


def register_refusal(api: Api, connection: c_void_p, function: Function, message: str) -> None:
    """Add a table function that takes a catalogue entry's arguments and only fails. A macro in sight hides it."""
    refusal = api.create_table_function()
    api.table_function_set_name(refusal, function.name.encode())
    for argument in function.arguments:
        if argument.required:
            api.table_function_add_parameter(refusal, _any_type(api))
        else:
            api.table_function_add_named_parameter(refusal, argument.name.encode(), _any_type(api))
    refuse = _refuser(api, message)
    # DuckDB insists on all three, though only the first is ever called.
    for set_callback in (api.table_function_set_bind, api.table_function_set_init, api.table_function_set_function):
        set_callback(refusal, refuse)
    api.register_table_function(connection, refusal)
    api.destroy_table_function(handle(refusal))


@cache
def _any_type(api: Api) -> int:
    return api.create_logical_type(TYPE_ANY)


@cache
def _logical_type(api: Api, sql: str) -> int:
    with api.result(chunks.converter(api).connection, f"SELECT NULL::{sql}") as result:
        return api.column_logical_type(byref(result), 0)


@cache
def _refuser(api: Api, message: str) -> Any:
    return _TakesInfo(lambda info: api.bind_set_error(info, message.encode()))


@cache
def _zone_reader(api: Api) -> Any:
    """The callback that starts a call. Only here does DuckDB show the caller's settings."""

    def read_zone(info: int) -> None:
        try:
            context = c_void_p()
            api.scalar_function_init_get_client_context(info, byref(context))
            zone = api.setting(context, "TimeZone")
            api.destroy_client_context(byref(context))
            with _zones_lock:
                if zone not in _zones:
                    _zones.append(zone)
            api.scalar_function_init_set_state(info, _zones.index(zone), None)
        except BaseException as error:
            api.scalar_function_init_set_error(info, _message(error))

    return _TakesInfo(read_zone)


@cache
def _evaluator(api: Api, function: Callable[..., Any], vectorised: bool) -> Any:
    """The callback that fills a vector with a function's values for a chunk of arguments."""

    def evaluate(info: int, chunk: int, vector: int) -> None:
        try:
            converter = chunks.converter(api, _zones[api.scalar_function_get_state(info) or 0])
            arguments = converter.read(chunk)
            converter.write(function(*arguments) if vectorised else _row_by_row(function, arguments), vector)
        except BaseException as error:
            api.scalar_function_set_error(info, _message(error))

    return _Evaluates(evaluate)


def _row_by_row(function: Callable[..., Any], arguments: list[pa.Array]) -> pa.Array:
    rows = zip(*(argument.to_pylist() for argument in arguments), strict=True)
    kind = {str: pa.string(), bool: pa.bool_()}[function.__annotations__["return"]]
    return pa.array([None if None in row else function(*row) for row in rows], kind)


def _message(error: BaseException) -> bytes:
    if isinstance(error, CancelledError | KeyboardInterrupt):
        return b"Interrupted!"
    text = str(error) if isinstance(error, UsageError | DataError) else f"{type(error).__name__}: {error}"
    return text.encode("utf-8", "replace")
