"""The part of DuckDB's stable C API that the extension calls, through the table of functions that LOAD hands over."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_char_p, c_int, c_uint64, c_void_p
from functools import cache
from typing import Any

VERSION = "v1.5.6"
"""The first whose stable API converts to and from Arrow. Later versions only add to the end of the table."""

TYPE_ANY = 34


class _Result(ctypes.Structure):
    """A duckdb_result, whose fields are private."""

    _fields_ = (("private", c_uint64 * 6),)


_P = c_void_p  # a handle, or the address of one
# Each function's place in the table, as in duckdb_extension.h, then the types of its result and its arguments.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "open_ext": (1, c_int, c_char_p, _P, _P, _P),
    "connect": (3, c_int, _P, _P),
    "disconnect": (6, None, _P),
    "create_config": (8, c_int, _P),
    "set_config": (11, c_int, _P, c_char_p, c_char_p),
    "destroy_config": (12, None, _P),
    "query": (13, c_int, _P, c_char_p, _P),
    "destroy_result": (14, None, _P),
    "column_logical_type": (18, _P, _P, c_uint64),
    "result_error": (21, c_char_p, _P),
    "free": (25, None, _P),
    "destroy_value": (92, None, _P),
    "get_varchar": (142, _P, _P),
    "create_logical_type": (156, _P, c_int),
    "destroy_logical_type": (184, None, _P),
    "destroy_data_chunk": (187, None, _P),
    "data_chunk_get_column_count": (189, c_uint64, _P),
    "data_chunk_get_vector": (190, _P, _P, c_uint64),
    "vector_get_column_type": (193, _P, _P),
    "create_scalar_function": (209, _P),
    "destroy_scalar_function": (210, None, _P),
    "scalar_function_set_name": (211, None, _P, c_char_p),
    "scalar_function_set_varargs": (212, None, _P, _P),
    "scalar_function_set_special_handling": (213, None, _P),
    "scalar_function_set_volatile": (214, None, _P),
    "scalar_function_add_parameter": (215, None, _P, _P),
    "scalar_function_set_return_type": (216, None, _P, _P),
    "scalar_function_set_function": (218, None, _P, _P),
    "register_scalar_function": (219, c_int, _P, _P),
    "scalar_function_set_error": (221, None, _P, c_char_p),
    "create_table_function": (242, _P),
    "destroy_table_function": (243, None, _P),
    "table_function_set_name": (244, None, _P, c_char_p),
    "table_function_add_parameter": (245, None, _P, _P),
    "table_function_add_named_parameter": (246, None, _P, c_char_p, _P),
    "table_function_set_bind": (248, None, _P, _P),
    "table_function_set_init": (249, None, _P, _P),
    "table_function_set_function": (251, None, _P, _P),
    "register_table_function": (253, c_int, _P, _P),
    "bind_set_error": (261, None, _P, c_char_p),
    "fetch_chunk": (306, _P, _Result),
    "to_arrow_schema": (411, _P, _P, _P, _P, c_uint64, _P),
    "data_chunk_to_arrow": (412, _P, _P, _P, _P),
    "schema_from_arrow": (413, _P, _P, _P, _P),
    "data_chunk_from_arrow": (414, _P, _P, _P, _P, _P),
    "client_context_get_config_option": (431, _P, _P, c_char_p, _P),
    "destroy_error_data": (469, None, _P),
    "error_data_message": (471, c_char_p, _P),
    "destroy_client_context": (501, None, _P),
    "connection_get_arrow_options": (504, None, _P, _P),
    "scalar_function_get_state": (520, _P, _P),
    "scalar_function_set_init": (521, None, _P, _P),
    "scalar_function_init_set_error": (522, None, _P, c_char_p),
    "scalar_function_init_set_state": (523, None, _P, _P, _P),
    "scalar_function_init_get_client_context": (524, None, _P, _P),
    "vector_reference_vector": (540, None, _P, _P),
}


class HostError(RuntimeError):
    """The DuckDB that loaded the extension has refused a call."""


class Api:
    """Each C function `duckdb_NAME` as the attribute NAME. Calls release the GIL."""

    def __init__(self, addresses: tuple[int, ...]) -> None:
        for (name, (_, *types)), address in zip(_FUNCTIONS.items(), addresses, strict=True):
            setattr(self, name, ctypes.CFUNCTYPE(*types)(address))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"duckdb_{name} is not among the functions in c_api.py")

    def check(self, error: int | None) -> None:
        """Raise the duckdb_error_data that a function gave, if it gave one."""
        if error:
            message = self.error_data_message(error).decode("utf-8", "replace")
            self.destroy_error_data(handle(error))
            raise HostError(message)

    def connection(self, database: int | c_void_p) -> c_void_p:
        """A new connection. It keeps the database open until it is disconnected."""
        connection = c_void_p()
        if self.connect(database, byref(connection)):
            raise HostError("DuckDB gave no connection to the database.")
        return connection

    @contextmanager
    def result(self, connection: c_void_p, sql: str) -> Iterator[Any]:
        """The duckdb_result of a script's last statement."""
        result = _Result()
        try:
            if self.query(connection, sql.encode(), byref(result)):
                raise HostError(self.result_error(byref(result)).decode("utf-8", "replace"))
            yield result
        finally:
            self.destroy_result(byref(result))

    def execute(self, connection: c_void_p, sql: str) -> None:
        """Run a script for its effects."""
        with self.result(connection, sql):
            pass

    def setting(self, context: c_void_p, name: str) -> str | None:
        """The value of a setting in a duckdb_client_context, or None if it has no such setting."""
        value = self.client_context_get_config_option(context, name.encode(), None)
        if not value:
            return None
        text = self.get_varchar(value)
        self.destroy_value(handle(value))
        try:
            return ctypes.string_at(text).decode() if text else None
        finally:
            self.free(text)


def handle(address: int) -> Any:
    """A handle as the functions that destroy one take it: by reference."""
    return byref(c_void_p(address))


def read(table: int) -> Api:
    """The API whose table of functions is at this address. The table itself lasts only as long as LOAD."""
    slots = ctypes.cast(table, ctypes.POINTER(c_void_p))
    return _api(tuple(slots[place] for place, *_ in _FUNCTIONS.values()))


# Every database of one DuckDB library shares an Api, and with it the callbacks.
_api = cache(Api)
