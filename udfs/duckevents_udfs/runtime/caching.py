"""Two repairs to numba's cache on disk, both for kernels that call other kernels.

numba has no public way to make either. If a later version moves what they reach for, kernels still run, and
tests/runtime/test_compilation.py fails.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.compiler import Compiler

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from (\.|duckevents_udfs\b\.?)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_NEVER_COMPILED = {_ROOT / name for name in ("data/batch.py", "data/errors.py", "data/table.py", "runtime/pool.py")}


def watch_callees(kernel: Any) -> None:
    """numba checks only a kernel's own file, so after an upgrade it would go on calling the old code of others."""
    with suppress(AttributeError):
        kernel._cache._cache_file._source_stamp = _fingerprint(Path(kernel.py_func.__code__.co_filename))


@cache
def _fingerprint(module: Path) -> str:
    """Of all the source that a module's kernels can have compiled in: its own, and what it imports, at any depth."""
    reached = {module}
    waiting = [module]
    while waiting:
        new = _imported_by(waiting.pop()) - reached
        reached |= new
        waiting.extend(new)
    return hashlib.sha256(b"".join(_source(file) for file in sorted(reached))).hexdigest()


@cache
def _source(module: Path) -> bytes:
    return module.read_bytes()


@cache
def _imported_by(module: Path) -> frozenset[Path]:
    """The files of this package that a module imports."""
    files = set()
    for start, dotted, names in _IMPORT.findall(_source(module)):
        origin = (module.parent if start == b"." else _ROOT).joinpath(*dotted.decode().split("."))
        if origin.is_dir():
            files.add(origin / "__init__.py")
            files.update(origin / f"{name}.py" for name in re.findall(r"\w+", names.decode()))
        else:
            files.add(origin.with_suffix(".py"))
    return frozenset(file for file in files - _NEVER_COMPILED if file.is_file())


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
                    if function.linkage.name == "linkonce_odr" and _ROOT.name in function.name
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
