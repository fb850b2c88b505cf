"""The commands that prepare an installation: the loadable extension, and compiling ahead."""

import shlex
from pathlib import Path

import click

from duckevents.engine.quoting import literal


@click.command(short_help="Write an extension for DuckDB's own shell and drivers.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    metavar="FOLDER",
    help="Where to write it. By default, the current folder.",
)
def extension(output: Path) -> None:
    """Write duckevents.duckdb_extension, which DuckDB's own shell and drivers can LOAD.

    It runs this Python environment, and holds its paths. Building it needs a C compiler.
    """
    from duckevents.extension import building, loading

    file = building.build(output)
    load = f"LOAD {literal(str(file))};"
    script = file.with_name("duckevents.load.sql")
    script.write_text(f"{load}\n{loading.SET_SEARCH_PATH};\n", "utf-8")
    click.echo(f"""Wrote {file}

Start DuckDB 1.5.6 or later with `duckdb -unsigned`, and run:

    {load}
    SELECT * FROM mmpp_detect('counts.csv', period => 'week');

In a database file, each connection also runs:

    {loading.SET_SEARCH_PATH};

Or have the shell do both:

    duckdb -unsigned -init {shlex.quote(str(script))} data.duckdb

The file holds the paths of this Python environment. Write it again if that moves.""")


@click.command("compile", short_help="Compile the methods ahead of their first use.")
@click.argument("functions", nargs=-1, metavar="[FUNCTION]...")
@click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="By default, one a core.")
def compile_ahead(functions: tuple[str, ...], threads: int | None) -> None:
    """Compile every method, or those of the functions named, so that no query waits for it.

    The code is kept beside the package or, if that is read-only, in your cache folder. NUMBA_CACHE_DIR names another.
    """
    from duckevents.precompile import rehearsal

    method_of = {name: method for method, names in rehearsal.methods().items() for name in (method, *names)}
    if unknown := [name for name in functions if name not in method_of]:
        raise click.UsageError(f"there is nothing to compile for {unknown[0]}. Name a function, such as rank_scan.")
    methods = list(dict.fromkeys(method_of[name] for name in functions or method_of))
    for method, seconds in rehearsal.rehearse_apart(methods, threads):
        click.echo(f"{method} is ready ({seconds:.0f} s).")
