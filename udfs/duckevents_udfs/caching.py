"""Two repairs to numba's cache on disk, both for kernels that call other kernels.

numba has no public way to make either. If a later version moves what they reach for, kernels still run, and
tests/test_compilation.py fails.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.compiler import Compiler

_SHARED_NUMERICS = ("caching.py", "clock.py", "jit.py", "limits.py", "vectormath.py")


def watch_callees(kernel: Any) -> None:
    """numba checks only a kernel's own file, so after an upgrade it would go on calling the old code of others."""
    with suppress(AttributeError):
        kernel._cache._cache_file._source_stamp = _fingerprint(Path(kernel.py_func.__code__.co_filename).parent)


@cache
def _fingerprint(method: Path) -> str:
    """Of all the source that a method's kernels can have compiled in: its own, and the shared numerics."""
    files = sorted({*method.glob("*.py"), *(Path(__file__).with_name(name) for name in _SHARED_NUMERICS)})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class SelfContained(Compiler):
    """Makes a kernel call its own copies of other kernels.

    Copies may round differently, and the linker would otherwise take whichever it met first. The process that
    compiled a kernel would then differ in the last digit from those that load it.
    """

    def compile_extra(self, func: Any) -> Any:
        with suppress(AttributeError):
            library = self.state.targetctx.codegen().create_library(func.__qualname__)
            library.enable_object_caching()
            emit = library._finalize_final_module

            def emit_with_private_copies() -> None:
                copies = [
                    function
                    for function in library._final_module.functions
                    if function.linkage.name == "linkonce_odr" and __package__ in function.name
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
