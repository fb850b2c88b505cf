"""Writes duckevents.duckdb_extension for the Python environment that runs this."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import duckdb

import duckevents
from duckevents.extension import c_api
from duckevents_udfs.data.errors import UsageError

FILE_NAME = "duckevents.duckdb_extension"
"""DuckDB finds the entry point by this name."""

_HERE = Path(__file__).parent
_FIELD_BYTES = 32
_SIGNATURE_BYTES = 256


def build(folder: Path) -> Path:
    """Write the extension into a folder, and give its path. Raises UsageError if a tool or library is missing."""
    if sys.platform == "win32":
        raise UsageError("the extension is built only on Linux and macOS. Use WSL, or call duckevents from Python.")
    source = _definitions() + (_HERE / "shim.c").read_text("utf-8")
    compiler = _compiler()
    folder.mkdir(parents=True, exist_ok=True)
    # A program that has loaded the old file would crash if that were overwritten in place.
    with tempfile.TemporaryDirectory(prefix=".duckevents-", dir=folder) as drafts:
        draft = Path(drafts, FILE_NAME)
        _compile(compiler, source, draft)
        with draft.open("ab") as file:
            file.write(_footer())
        return draft.replace(folder / FILE_NAME).resolve()


def _compiler() -> list[str]:
    named = shlex.split(os.environ.get("CC", ""))
    if named and not shutil.which(named[0]):
        raise UsageError(f"the variable CC names {named[0]}, which is not there. Set it to a C compiler, or unset it.")
    found = named or [name for name in ("cc", "gcc", "clang") if shutil.which(name)][:1]
    if not found:
        raise UsageError(
            "the extension needs a C compiler, and there is no cc, gcc or clang. Install one "
            "(apt install gcc libc6-dev; on macOS, xcode-select --install), or name it in the variable CC."
        )
    return found


def _compile(compiler: list[str], source: str, output: Path) -> None:
    flags = ["-shared", "-fPIC", "-O1", "-pthread", "-o", str(output), "-x", "c", "-", "-ldl"]
    done = subprocess.run([*compiler, *flags], input=source, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise UsageError(
            f"{compiler[0]} could not build the extension. It needs the C library's headers (apt install libc6-dev). "
            f"It said: {done.stderr.strip()[-1000:]}"
        )


def _definitions() -> str:
    """The constants that shim.c expects, as C."""
    script = (_HERE / "boot.py").read_text("utf-8") + f"\nboot(address, {_search_path()!r})"
    constants: dict[str, str | Path] = {
        "API_VERSION": c_api.VERSION,
        "PYTHON": sys.executable,
        "LIBPYTHON": _libpython(),
        "LANDMARK": Path(sysconfig.get_path("stdlib"), "encodings"),
        "BOOT": f"exec({ascii(script).replace('%', '%%')}, {{'address': %p}})",
    }
    return "".join(f"#define {name} {_c_string(os.fsencode(value))}\n" for name, value in constants.items())


def _c_string(text: bytes) -> str:
    return '"' + "".join(f"\\{byte:03o}" for byte in text) + '"'


def _search_path() -> list[bytes]:
    """Where this process finds modules, less the folder that it happens to have been started in."""
    entries = [os.path.abspath(entry) for entry in sys.path[0 if sys.flags.safe_path else 1 :] if entry]
    package_parent = str(Path(duckevents.__file__).absolute().parent.parent)
    if package_parent not in entries:
        entries.insert(0, package_parent)
    return list(map(os.fsencode, entries))


def _libpython() -> Path:
    """The shared library of this very Python, wherever its packager put it."""
    version = sysconfig.get_config_var("LDVERSION")
    folders = [
        Path(sys.base_prefix, "lib"),
        *(Path(folder) for name in ("LIBDIR", "PYTHONFRAMEWORKPREFIX") if (folder := sysconfig.get_config_var(name))),
    ]
    names = [f"libpython{version}{ending}" for ending in (".so.1.0", ".so", ".dylib")]
    if sysconfig.get_config_var("PYTHONFRAMEWORK"):
        names.append(sysconfig.get_config_var("LDLIBRARY"))
    for library in (folder / name for folder in folders for name in names):
        if library.is_file():
            return library
    raise UsageError(
        f"the extension needs Python's shared library, and there is no {names[0]} in {folders[0]}. Install it "
        f"(apt install libpython{version}), or use a Python that was built with --enable-shared."
    )


def _footer() -> bytes:
    """What DuckDB reads from the end of the file: eight fields in reverse order, then a blank signature."""
    with duckdb.connect() as con:
        [(platform,)] = con.execute("PRAGMA platform").fetchall()
    fields = ["4", platform, c_api.VERSION, f"v{duckevents.__version__}", "C_STRUCT", "", "", ""]
    return b"".join(field.encode().ljust(_FIELD_BYTES, b"\0") for field in reversed(fields)) + bytes(_SIGNATURE_BYTES)
