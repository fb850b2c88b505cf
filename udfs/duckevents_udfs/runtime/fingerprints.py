"""Tells when a compiled kernel is stale, from a hash of all that is compiled into it.

That is the file of the kernel and of each one that it calls, and the constants and named tuples that they read. So an
edit elsewhere, even to a module that they import, compiles nothing again.
"""

import hashlib
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

PACKAGE = Path(__file__).parent.parent

_COMPILER = [str(PACKAGE / "runtime" / name) for name in ("jit.py", "numba_internals.py")]


def fingerprint(function: FunctionType) -> str:
    """The hash for a kernel's Python function. Its module must have been run to the end."""
    facts = [file_hash(file) for file in _COMPILER]
    reached = [function]
    for each in reached:
        for fact in _facts(each):
            if isinstance(fact, str):
                facts.append(fact)
            elif fact not in reached:
                reached.append(fact)
    return hashlib.sha256("\n".join(facts).encode()).hexdigest()


@cache
def file_hash(file: str) -> str:
    """A hash of a file as it was when first asked for."""
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def field_names(types: Any) -> str:
    """The fields of any named tuples among numba's types, which numba itself tells apart only by class."""
    tuples = (each for each in types if hasattr(each, "types"))
    return "".join(f"({' '.join(getattr(each, 'fields', ()))}{field_names(each.types)})" for each in tuples)


@cache
def _facts(function: FunctionType) -> list[str | FunctionType]:
    """What one function's code depends on: text to hash, and the functions that it calls."""
    names = sorted(set(_names(function.__code__)))
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    values = (*read, *enclosed, *(function.__defaults__ or ()))
    return [file_hash(function.__code__.co_filename), *_describe(values, names)]


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe(value: Any, attributes: list[str]) -> Iterator[str | FunctionType]:
    """Floats are rounded, as their last digits may depend on the processor, and a wheel's kernels must not."""
    if callable(value):
        value = getattr(value, "__wrapped__", value)  # the Python function of a kernel or an intrinsic
    if isinstance(value, FunctionType):
        if value.__module__.startswith(PACKAGE.name):
            yield value
    elif isinstance(value, ModuleType):
        if value.__name__.startswith(PACKAGE.name):
            members = (vars(value)[name] for name in attributes if name in vars(value))
            yield from _describe(tuple(each for each in members if not isinstance(each, ModuleType)), attributes)
    elif isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, attributes)
    elif isinstance(value, type):
        parts = [getattr(value, name, None) for name in ("__name__", "_fields", "_field_defaults", "__members__")]
        yield f"{value.__module__} {parts}"
    elif isinstance(value, np.ndarray):
        with np.errstate(over="ignore"):
            rounded = value.astype(np.float32) if value.dtype.kind == "f" else value
        yield f"{value.dtype} {value.shape} {hashlib.sha256(rounded.tobytes()).hexdigest()}"
    elif isinstance(value, float):
        yield f"{value:.12e}"
    elif isinstance(value, int | complex | str | bytes | Enum | np.generic | np.dtype | None):
        yield repr(value)
