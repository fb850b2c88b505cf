"""Undoes DuckDB's `arrow_*` settings, which also choose the types that its UDFs receive.

It also renames time zones such as PST, which DuckDB knows and Arrow does not.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents_udfs.data import zones

_UNUSUAL = re.compile("_view|extension<|decimal32|decimal64")
_ZONE = re.compile(r", tz=([^]]+)]")
_HUGE_INTEGERS = ("hugeint", "uhugeint")


def standard(array: pa.Array) -> pa.Array:
    """The same values, at any depth, in the types that DuckDB gives by default."""
    kind = array.type
    spelled = str(kind)
    if not _UNUSUAL.search(spelled) and all(_zone(name) == name for name in _ZONE.findall(spelled)):
        return array
    if pa.types.is_timestamp(kind):
        return array.view(pa.timestamp(kind.unit, _zone(kind.tz)))
    if isinstance(kind, pa.BaseExtensionType):
        return _without_extension(array)
    if pa.types.is_struct(kind):
        children = [standard(child) for child in array.flatten()]
        return pa.StructArray.from_arrays(children, [field.name for field in kind], mask=array.is_null())
    if isinstance(kind, pa.ListType | pa.LargeListType | pa.ListViewType | pa.LargeListViewType):
        values = standard(array.flatten())
        return pa.LargeListArray.from_arrays(list_offsets(array), values, mask=array.is_null())
    if pa.types.is_string_view(kind):
        return array.cast(pa.large_string())
    if pa.types.is_binary_view(kind):
        return array.cast(pa.large_binary())
    if pa.types.is_decimal(kind):
        return array.cast(pa.decimal128(kind.precision, kind.scale))
    return array


def list_offsets(lists: pa.Array) -> np.ndarray:
    """Where each list starts in `lists.flatten()`, and where the last one ends."""
    return offsets_of(pc.list_value_length(lists).fill_null(0).to_numpy())


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """Where each of several runs starts when they are laid end to end, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=offsets[1:], dtype=np.int64)
    return offsets


def _zone(name: str) -> str:
    return zones.standard_name(name) or name


def _without_extension(array: pa.ExtensionArray) -> pa.Array:
    name = array.type.extension_name
    if name == "arrow.bool8":
        return array.storage.cast(pa.bool_())
    if name == "arrow.uuid":
        return pa.array([None if value is None else str(value) for value in array.to_pylist()], pa.string())
    if name == "arrow.opaque" and array.type.type_name in _HUGE_INTEGERS:
        return array.storage.view(pa.decimal128(38, 0))
    return standard(array.storage)
