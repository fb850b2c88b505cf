"""Finds the files that a path or glob means, and tells their formats by content, since names mislead."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import pyarrow as pa

from duckevents_udfs.data.errors import DataError, UsageError

Format = Literal["text", "JSON", "Parquet", "workbook", "DuckDB"]

_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: io.BufferedReader(pa.input_stream(str(path), compression="zstd")),
}
_JSON = re.compile(rb'(\s*(//|#|```)[^\r\n]*[\r\n])*\s*(\[\s*)?\{\s*"|\s*\[\s*\]\s*$')


class File(NamedTuple):
    """`name` is for messages. `table` is what followed the colon in "events.duckdb:counts"."""

    path: Path
    name: str
    format: Format
    table: str | None = None


def is_pattern(path: str) -> bool:
    """Whether a path is a glob. A file may have a bracket or a star in its own name."""
    return not os.path.exists(path) and glob.escape(path) != path and split_table(path)[1] is None


def split_table(path: str) -> tuple[str, str | None]:
    """Part "events.duckdb:counts" into the file and the table."""
    file, _, table = path.rpartition(":")
    if table and not os.path.exists(path) and (os.path.isfile(file) or file.lower().endswith((".duckdb", ".db"))):
        return file, table
    return path, None


def find(paths: Sequence[str], scratch: Path) -> list[File]:
    """The files that these paths and globs mean, all of one format. Pipes are copied into `scratch`."""
    names = [name for path in paths for name in _expand(os.path.expanduser(path))]
    files = [_identify(name, scratch / f"input{index}") for index, name in enumerate(dict.fromkeys(names))]
    if not files:
        raise UsageError("no file was given. Pass a path or a glob.")
    if other := next((file for file in files if file.format != files[0].format), None):
        raise UsageError(
            f"{files[0].name} is a {files[0].format} file and {other.name} a {other.format} file. "
            "Read one format at a time."
        )
    return files


def labels(files: Sequence[File]) -> list[str]:
    """Each file's path below the folder that holds them all."""
    paths = [os.path.abspath(file.name) for file in files]
    folder = os.path.commonpath([os.path.dirname(path) for path in paths])
    return [Path(os.fsencode(path).decode(errors="replace")[len(folder) :]).as_posix().lstrip("/") for path in paths]


@contextmanager
def opened(path: Path, name: str) -> Iterator[IO[bytes]]:
    """The file's bytes, decompressed."""
    try:
        with path.open("rb") as raw:
            start = raw.read(8)
        opener = next((opener for magic, opener in _DECOMPRESSORS.items() if start.startswith(magic)), None)
        with opener(path) if opener else path.open("rb") as stream:
            yield stream
    except PermissionError:
        raise UsageError(f"{name} may not be read. Check its permissions.") from None
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        raise DataError(f"{name} is damaged or cut short ({error}). Copy or export it again.") from None


def _expand(path: str) -> list[str]:
    if re.match(r"[a-z][a-z0-9+]+://", path):
        raise UsageError(f"{path} is an address, and only local files are read. Download it first.")
    if os.path.isdir(path):
        raise UsageError(f"{path} is a folder. Name its files with a glob, such as '{os.path.join(path, '*.csv')}'.")
    if is_pattern(path):
        if matches := sorted(filter(os.path.isfile, glob.glob(path, recursive=True))):
            return matches
        raise UsageError(f"no file matches {path}. Check the pattern.")
    file = split_table(path)[0]
    if path != "-" and not os.path.exists(file):
        raise UsageError(f"there is no file {file}. Check the path.")
    return [path]


def _identify(name: str, spare: Path) -> File:
    file, table = split_table(name)
    path = Path(file)
    if name == "-" or not path.is_file():
        # A pipe can be read only once.
        with open(0 if name == "-" else path, "rb", closefd=name != "-") as pipe, spare.open("wb") as copy:
            shutil.copyfileobj(pipe, copy)
        path = spare
        name = "standard input" if name == "-" else name
    with opened(path, name) as stream:
        start = stream.read(4096)
    if not start:
        raise DataError(f"{name} is empty. Export it again.")
    found = _format(start)
    if table is not None and found != "DuckDB":
        raise UsageError(f"{file} is not a DuckDB database, so it has no table {table}. Give the file's name alone.")
    return File(path, name, found, table)


def _format(start: bytes) -> Format:
    if start.startswith(b"PAR1"):
        return "Parquet"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if start[8:12] == b"DUCK" and b"\0" in start[12:20]:
        return "DuckDB"
    # Without its marks and zeros, ASCII in any Unicode encoding is ASCII.
    return "JSON" if _JSON.match(start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")) else "text"
