"""The commands that are not functions of the catalogue."""

import os
import sys
from pathlib import Path
from typing import Any

import click
import duckdb
import pyarrow as pa

from duckevents.cli import flags, inputs, outputs, progress, session, statements
from duckevents.cli.flags import Flag
from duckevents.reading import decoding
from duckevents.reading.files import File
from duckevents.reading.options import ReadOptions
from duckevents_udfs.data.errors import UsageError


@click.command(short_help="Find holidays and storms in a year of flights.")
@click.option("--files", is_flag=True, help="Only write its data into this folder, for the tutorial.")
def demo(files: bool) -> None:
    """Ask a year of flights what happened, where, and how much."""
    import duckevents.cli.demo

    if files:
        duckevents.cli.demo.write_files()
        return
    with progress.shown("Running the demo"):
        duckevents.cli.demo.run()


@click.command(
    cls=flags.Command,
    params=[
        click.Argument(["files"], nargs=-1, required=True),
        *inputs.flags(),
        *outputs.flags(True),
        *flags.running(),
    ],
    short_help="Show how files are read, or convert them.",
    epilog="\b\nExample:\n  duckevents read export.xlsx --null -1 -o counts.parquet",
)
def read(**given: Any) -> None:
    """Show files as the functions would get them, or convert them."""
    output = outputs.Output(given, "source", given["files"])
    with session.connected(given["threads"]) as con:
        inputs.read(con, given["files"], "source", given)
        output.write(con, con.sql("FROM source").to_arrow_table())


@click.command(
    cls=flags.Command,
    params=[
        click.Argument(["paths"], nargs=-1, metavar="[DATABASE] [SCRIPT.sql]..."),
        Flag(["-c", "--command"], "Arguments", metavar="SQL", multiple=True, help="Run this, after any scripts."),
        Flag(["-f", "--file"], "Arguments", metavar="SCRIPT", multiple=True, help="Run a script of any name."),
        Flag(
            ["-t", "--table"],
            "Arguments",
            metavar="NAME=FILE",
            multiple=True,
            help="First read a file, as the functions' commands do, into a temporary table.",
        ),
        Flag(["--read-only"], "Arguments", is_flag=True, help="Open the database read-only."),
        *inputs.flags(),
        *outputs.flags(),
        *flags.running(),
    ],
    epilog="\b\nExample:\n  duckevents sql -t counts=export.xlsx -c \"FROM mmpp_detect('counts') ORDER BY score DESC\"",
)
def sql(**given: Any) -> None:
    """Run SQL, or open a shell.

    DATABASE is a DuckDB file, created if it is absent; without one, tables are kept in memory. The SQL comes
    from scripts and -c, or else from standard input; on a terminal, a shell opens. Every result is printed,
    unless -o saves the last. The first error ends a script.
    """
    scripts = [*(path for path in given["paths"] if path.lower().endswith(".sql")), *given["file"]]
    databases = [path for path in given["paths"] if not path.lower().endswith(".sql")]
    if len(databases) > 1:
        raise click.UsageError("sql takes one database. Give SQL after -c, and a script of another name after -f.")
    if given["read_only"] and not databases:
        raise click.UsageError("--read-only needs a database.")
    database = databases[0] if databases else ":memory:"
    _check_database(database)
    files = dict(map(_table_and_file, given["table"]))
    texts = [*map(_script, scripts), *given["command"]]
    interactive = not texts and sys.stdin.isatty()
    if interactive and given["output"]:
        raise click.UsageError("-o saves the result of -c or a script. In the shell, use COPY.")
    output = outputs.Output(given, "result", [*files.values(), *scripts])
    with session.connected(given["threads"], database, given["read_only"]) as con:
        for name, path in files.items():
            inputs.read(con, [path], name, given)
        if interactive:
            from duckevents.cli.shell import Shell

            Shell(con, given).run()
        else:
            _run_all(con, texts or [_script("-")], output, given["quiet"])


def _check_database(path: str) -> None:
    """DuckDB would make a new database of a query whose -c was forgotten, and an empty one of a CSV file."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(12)[8:] != b"DUCK":
                raise UsageError(f"{path} is not a DuckDB database. To query a file, pass --table NAME={path}.")
    elif path.split(" ")[0].lower() in ("select", "from", "with", "create", "describe") and " " in path:
        raise click.UsageError("SQL goes after -c.")


def _table_and_file(text: str) -> tuple[str, str]:
    name, equals, path = text.partition("=")
    if not (name and equals and path):
        raise click.UsageError(f"--table {text} is not valid. Give NAME=FILE.")
    return name, path


def _script(path: str) -> str:
    if path == "-":
        return sys.stdin.buffer.read().decode("utf-8-sig", "replace")
    if not os.path.isfile(path):
        raise UsageError(f"there is no script {path}. Check the path.")
    return "".join(decoding.blocks(File(Path(path), path, "text"), ReadOptions(flags="--")))


def _run_all(con: duckdb.DuckDBPyConnection, texts: list[str], output: outputs.Output, quiet: bool) -> None:
    last: pa.Table | None = None
    saved = False

    def save_before_commit() -> None:
        """A script that ends by committing then changes nothing unless its result was saved."""
        nonlocal saved
        # A transaction writes to only one database.
        if output.path is not None and last is not None and not str(output.path).lower().endswith((".duckdb", ".db")):
            output.write(con, last)
            saved = True

    for text in texts:
        for last in statements.results(con, text, quiet, save_before_commit):
            saved = False
            if output.path is None:
                output.write(con, last)
    if output.path is not None and not saved:
        if last is None:
            raise UsageError("no statement gave a result for -o. End with a query.")
        output.write(con, last)
