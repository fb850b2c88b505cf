"""Between DuckDB's data chunks and Arrow arrays.

The conversion needs a connection, and takes the zone of TIMESTAMPTZ from it. The caller's is out of reach, and another
to the caller's database would keep that from ever closing. So each zone gets one to a private, empty database.
"""

import ctypes
import threading
from ctypes import byref, c_char_p, c_void_p
from functools import cache
from typing import Any

import pyarrow as pa

from duckevents.engine.quoting import literal
from duckevents.extension.c_api import Api, HostError, handle

_ArrowStruct = ctypes.c_uint64 * 10  # room for an ArrowSchema or an ArrowArray of Arrow's C data interface
_PRIVATE_SETTINGS = {b"threads": b"1", b"autoinstall_known_extensions": b"false"}

_creating = threading.Lock()


class Converter:
    """Converts in one time zone, for any number of threads at once. It lasts as long as the process."""

    def __init__(self, api: Api, zone: str | None) -> None:
        self.api = api
        self.connection = api.connection(_private_database(api))
        if zone is not None:
            api.execute(self.connection, f"SET TimeZone = {literal(zone)}")
        self.options = c_void_p()
        api.connection_get_arrow_options(self.connection, byref(self.options))

    def read(self, chunk: int) -> list[pa.Array]:
        """A copy of each column of a duckdb_data_chunk."""
        api = self.api
        count = api.data_chunk_get_column_count(chunk)
        types = [api.vector_get_column_type(api.data_chunk_get_vector(chunk, column)) for column in range(count)]
        names = (c_char_p * count)(*(b"%d" % column for column in range(count)))
        schema, array = _ArrowStruct(), _ArrowStruct()
        try:
            api.check(api.to_arrow_schema(self.options, (c_void_p * count)(*types), names, count, schema))
        finally:
            for kind in types:
                api.destroy_logical_type(handle(kind))
        fields = pa.Schema._import_from_c(ctypes.addressof(schema))
        api.check(api.data_chunk_to_arrow(self.options, chunk, array))
        return pa.RecordBatch._import_from_c(ctypes.addressof(array), fields).columns

    def write(self, values: pa.Array, vector: int) -> None:
        """Make a duckdb_vector of the same type hold these values."""
        api = self.api
        batch = pa.record_batch([values], ["result"])
        array, chunk = _ArrowStruct(), c_void_p()
        schema = _converted_schema(self, batch.schema)
        batch._export_to_c(ctypes.addressof(array))
        api.check(api.data_chunk_from_arrow(self.connection, array, schema, byref(chunk)))
        api.vector_reference_vector(vector, api.data_chunk_get_vector(chunk, 0))
        api.destroy_data_chunk(byref(chunk))

    def rows(self, connection: c_void_p, query: str) -> list[tuple[Any, ...]]:
        """The rows of a query on any connection."""
        rows: list[tuple[Any, ...]] = []
        with self.api.result(connection, query) as result:
            while chunk := self.api.fetch_chunk(result):
                rows += zip(*(column.to_pylist() for column in self.read(chunk)), strict=True)
                self.api.destroy_data_chunk(handle(chunk))
        return rows


_converter = cache(Converter)


def converter(api: Api, zone: str | None = None) -> Converter:
    """The converter of a zone, or of the machine's."""
    with _creating:
        return _converter(api, zone)


def private_rows(api: Api, query: str) -> list[tuple[Any, ...]]:
    """The rows of a query in the private database."""
    reader = converter(api)
    connection = api.connection(_private_database(api))
    try:
        return reader.rows(connection, query)
    finally:
        api.disconnect(byref(connection))


@cache
def _converted_schema(converter: Converter, schema: pa.Schema) -> c_void_p:
    exported, converted = _ArrowStruct(), c_void_p()
    schema._export_to_c(ctypes.addressof(exported))
    converter.api.check(converter.api.schema_from_arrow(converter.connection, exported, byref(converted)))
    return converted


@cache
def _private_database(api: Api) -> c_void_p:
    config, database = c_void_p(), c_void_p()
    api.create_config(byref(config))
    for name, value in _PRIVATE_SETTINGS.items():
        api.set_config(config, name, value)
    failed = api.open_ext(b":memory:", byref(database), config, None)
    api.destroy_config(byref(config))
    if failed:
        raise HostError("DuckDB could not open an in-memory database.")
    return database
