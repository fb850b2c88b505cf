"""Tells when a compiled kernel is stale, from a hash of all the source that can be compiled into it."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent

_IMPORT = re.compile(rb"^from (\.|duckevents_udfs\b\.?)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# No kernel holds anything of these, so editing one should not compile every kernel again.
_NEVER_COMPILED = {
    PACKAGE / name
    for name in (
        "data/batch.py",
        "data/errors.py",
        "data/holidays.py",
        "data/table.py",
        "data/zones.py",
        "runtime/fingerprints.py",
        "runtime/pool.py",
        "runtime/shipped.py",
    )
}


@cache
def fingerprint(module: Path) -> str:
    """A hash of a module's source, and of what it imports from this package at any depth."""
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
        origin = (module.parent if start == b"." else PACKAGE).joinpath(*dotted.decode().split("."))
        if origin.is_dir():
            files.add(origin / "__init__.py")
            files.update(origin / f"{name}.py" for name in re.findall(r"\w+", names.decode()))
        else:
            files.add(origin.with_suffix(".py"))
    return frozenset(file for file in files - _NEVER_COMPILED if file.is_file())
