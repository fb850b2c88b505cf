"""All that duckevents asks of numba's private parts, for which numba has no public way.

If a later numba moves what is reached for here, kernels are compiled without it and still give the right results, and
tests/runtime/test_compilation.py fails.
"""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from numba.core import caching, compiler

from duckevents_udfs.runtime import shipped
from duckevents_udfs.runtime.fingerprints import PACKAGE, field_names, file_hash, fingerprint


def cache_on_disk(kernel: Any) -> None:
    """Keep a kernel's code in numba's cache, and look among the shipped kernels for what is not there.

    numba checks only a kernel's own file, so after an upgrade it would go on calling the old code of other files. The
    cache is therefore stamped with a fingerprint of them all. If that cannot be done, there is no cache.
    """
    with suppress(AttributeError, TypeError, OSError):
        kernel._cache = _Cache(kernel.py_func)


class _FunctionCache(caching.FunctionCache):
    """numba's cache, which also notices when the fields of an argument's named tuple change."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), field_names(sig)


class _Cache:
    """Stands in for the cache of one kernel."""

    def __init__(self, function: Any) -> None:
        self.function = function
        file_hash(function.__code__.co_filename)  # now, as the file may be edited before the first call
        try:
            self.unstamped: Any = _FunctionCache(function)
        except RuntimeError:
            # Neither the package's folder nor the user's cache can be written to.
            self.unstamped = caching.NullCache()
        else:
            del self.unstamped._cache_file._source_stamp  # raises if numba has renamed it

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unstamped, name)

    @cached_property
    def identity(self) -> str:
        """The kernel's name and fingerprint. It waits for the first call, when all that the kernel uses is defined."""
        function = self.function
        name = f"{function.__module__}.{function.__qualname__}:{function.__code__.co_firstlineno}"
        return f"{name} {fingerprint(function)}"

    @cached_property
    def local(self) -> Any:
        """numba's own cache, which then holds only code of this identity."""
        if isinstance(self.unstamped, _FunctionCache):
            self.unstamped._cache_file._source_stamp = self.identity
        return self.unstamped

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The code for these argument types, or None to have it compiled."""
        for load in (self.local.load_overload, self._load_shipped):
            # Whatever is wrong with a file, compiling again is the cure.
            with suppress(Exception):
                found = load(signature, context)
                # Two processes that save at once can leave numba's index pointing at each other's file.
                if found is not None and found.signature.args == tuple(signature):
                    return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep newly compiled code. A full disk or a damaged index should not fail the query."""
        with suppress(OSError):
            try:
                self.local.save_overload(signature, compiled)
            except (EOFError, pickle.UnpicklingError, AttributeError, ImportError):
                # The index is damaged, or was written by a version whose argument types had other names.
                self.local.flush()
                self.local.save_overload(signature, compiled)

    def _load_shipped(self, signature: Any, context: Any) -> Any:
        code = shipped.read(f"{self.identity} {signature} {field_names(signature)}")
        if code is None:
            return None
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))


def cached_code(kernel: Any) -> Iterator[tuple[str, bytes]]:
    """The identity and the code of each form of a kernel that numba's cache holds for this process's target."""
    files = kernel._cache.local._cache_file
    target = kernel.targetctx.codegen().magic_tuple()
    for (signature, compiled_for, _, fields), name in files._load_index().items():
        if compiled_for == target:
            yield f"{kernel._cache.identity} {signature} {fields}", Path(files._data_path(name)).read_bytes()


def skip_reference_counts(kernel: Any) -> None:
    """Compile a kernel without numba's runtime, which counts the references to arrays."""
    with suppress(AttributeError):
        kernel.targetoptions["_nrt"] = False


class SelfContained(compiler.Compiler):
    """Makes a kernel call its own copies of other kernels.

    Copies may round differently, and the linker would otherwise take whichever it met first. The process that
    compiled a kernel would then differ in the last digit from those that load it.
    """

    def compile_extra(self, func: Any) -> Any:
        """Compile as numba does, into a library whose copies of other kernels are private."""
        with suppress(AttributeError):
            library = self.state.targetctx.codegen().create_library(func.__qualname__)
            library.enable_object_caching()
            emit = library._finalize_final_module

            def emit_with_private_copies() -> None:
                copies = [
                    function
                    for function in library._final_module.functions
                    if function.linkage.name == "linkonce_odr" and PACKAGE.name in function.name
                ]
                for function in copies:
                    function.linkage = "internal"
                emit()
                # So that a kernel which calls this one still merges equal copies.
                for function in copies:
                    function.linkage = "linkonce_odr"

            library._finalize_final_module = emit_with_private_copies
            self.state.library = library
        return super().compile_extra(func)
