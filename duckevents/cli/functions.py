"""A command for each table function, made from its catalogue entry."""

import re
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import click
import duckdb

from duckevents.catalogue import kinds
from duckevents.catalogue.listing import default_text
from duckevents.catalogue.spec import Argument, SqlFunction, TableFunction, TableName
from duckevents.cli import flags, inputs, messages, outbreaks, outputs, pictures, progress, session
from duckevents.cli.flags import Flag
from duckevents.engine.invocation import call_sql
from duckevents.engine.quoting import identifier
from duckevents_udfs.data.errors import UsageError

Tabular = TableFunction | SqlFunction

_GROUP = "Arguments"
_METAVARS: dict[type, str] = {
    kinds.ColumnName: "COLUMN",
    kinds.Flag: "true|false",
    kinds.Instant: "TIME",
    kinds.Integer: "N",
    kinds.Number: "NUMBER",
    kinds.Zone: "ZONE",
}
_FILES = (
    "{first} is a file (CSV, TSV, a whitespace table, JSON, Parquet or xlsx, compressed or not), FILE.duckdb:TABLE, "
    "or - for standard input. Several files, or a glob, are read as one table with the added column filename."
)
_OTHER_TABLES = (
    "The flags under Reading files are for {first}. For another file, put its name first: --{other}-columns."
)


def command(function: Tabular) -> click.Command:
    tables = _tables(function)
    parameters: list[click.Parameter] = []
    paragraphs = [function.summary]
    if tables:
        required = [table.name.upper() for table in tables if table.required]
        parameters.append(click.Argument(["files"], nargs=-1, metavar=" ".join(required)))
        paragraphs.append(_FILES.format(first=required[0]))
    for argument in function.arguments:
        if argument not in tables[:1]:
            parameters += _flags(argument)
    others = [table.name for table in tables[1:]]
    drawing = pictures.flags(function.name) if isinstance(function, TableFunction) and function.source else []
    if drawing:
        others.append("schedule")
    if tables:
        parameters += inputs.flags()
        for name in others:
            parameters += inputs.flags(name)
    if tables[1:]:
        paragraphs.append(_OTHER_TABLES.format(first=required[0], other=others[0].replace("_", "-")))
    parameters += outputs.flags(ordering=True)
    return flags.Command(
        function.name,
        params=[*parameters, *drawing, *flags.running()],
        callback=partial(_run, function),
        help="\n\n".join(paragraphs),
        short_help=function.summary.partition(". ")[0].rstrip(".") + ".",
        epilog=_epilog(function),
    )


def _tables(function: Tabular) -> list[Argument]:
    return [argument for argument in function.arguments if isinstance(argument.kind, TableName)]


def _flags(argument: Argument) -> list[click.Parameter]:
    kind, name = argument.kind, argument.name.replace("_", "-")
    text = argument.help.replace("[] for", "'' for").replace("`", "")
    if argument.required:
        text += "  [required]"
    elif default := default_text(argument):
        text += f"  [default: {default.strip(chr(39))}]"
    key, listed = f"argument_{argument.name}", isinstance(kind, kinds.ListOf)
    flag = partial(Flag, [f"--{name}", key], _GROUP, metavar=_metavar(kind), help=text)
    if not isinstance(kind, kinds.Flag):
        return [flag(multiple=listed)]
    negation = Flag([f"--no-{name}", f"no_{key}"], _GROUP, is_flag=True, help=f"The same as --{name} false.")
    return [flag(is_flag=False, flag_value="true"), negation]


def _metavar(kind: kinds.Kind) -> str:
    if isinstance(kind, TableName):
        return "FILE"
    if isinstance(kind, kinds.ListOf):
        return f"{_metavar(kind.item)},..."
    if isinstance(kind, kinds.Choice | kinds.Span):
        return "|".join([*kind.words, *["DURATION"] * isinstance(kind, kinds.Span)])
    return _METAVARS.get(type(kind), "TEXT")


def _epilog(function: Tabular) -> str:
    """The catalogue's example, both as a command and as it stands."""
    tables = {table.name for table in _tables(function)}
    call = function.example.rpartition(f"{function.name}(")[2].partition(")")[0]
    positional = [part.strip(" '") for part in re.split(r",? *\w+ =>", call)[0].split(",") if part.strip()]
    given = dict(zip((argument.name for argument in function.arguments), positional, strict=False))
    given |= re.findall(r"(\w+) => (\[.*?\]|'.*?'|[^,]+)", call)
    words = ["duckevents", function.name]
    for name, value in given.items():
        file = value.strip("'") + ".csv"
        if name not in tables:
            words.append(messages.as_flags(f"{name} => {value}", given))
        else:
            words.append(file if name == function.arguments[0].name else f"--{name.replace('_', '-')} {file}")
    line = " ".join(words)
    sql = textwrap.fill(function.example, 100, initial_indent="  ", subsequent_indent="  ")
    columns = f"Result columns: {', '.join(column.name for column in function.columns)}.\n\n" * bool(function.columns)
    return f"{columns}\b\nExample:\n  {line}\n\n\b\nIn SQL:\n{sql}"


def _value(argument: Argument, given: Mapping[str, Any]) -> Any:
    """A flag's value, checked before any file is read. It stays text where SQL would take text."""
    if given.get(f"no_argument_{argument.name}"):
        return False
    value = given[f"argument_{argument.name}"]
    if value is None or value == ():
        return None
    if isinstance(argument.kind, kinds.ListOf):
        value = flags.split_list(value)
    elif isinstance(argument.kind, kinds.Integer):
        with suppress(ValueError):
            value = int(value)
    try:
        argument.kind.parse(value)
    except (ValueError, OverflowError):
        shown = ",".join(value) if isinstance(value, list) else value
        flag = argument.name.replace("_", "-")
        raise click.UsageError(f"--{flag} {shown!r} is not valid. Give {argument.kind.label}.") from None
    return value


def _files(function: Tabular, given: Mapping[str, Any]) -> dict[str, list[str]]:
    """The paths for each table. Required tables that have no flag take the last files, in order."""
    if not (tables := _tables(function)):
        return {}
    listed = list(given["files"])
    files = {table.name: [path] for table in tables[1:] if (path := given[f"argument_{table.name}"]) is not None}
    unfilled = [table.name for table in tables if table.required and table.name not in files]
    if len(listed) < len(unfilled) or (len(unfilled) > 1 and len(listed) > len(unfilled)):
        wanted = " and ".join(name.upper() if name == tables[0].name else f"--{name}" for name in unfilled)
        raise click.UsageError(f"{function.name} needs a file for {wanted}.")
    files |= {name: [listed.pop()] for name in reversed(unfilled[1:])}
    return {tables[0].name: listed, **files}


def _run(function: Tabular, **given: Any) -> None:
    files, tables = _files(function, given), _tables(function)
    values = {a.name: value for a in function.arguments if a not in tables and (value := _value(a, given)) is not None}
    pictures.check(function.name, given)
    report, schedule = given.get("report"), given.get("schedule")
    every_file = files | ({"schedule": [schedule]} if schedule is not None else {})
    paths = [path for listed in every_file.values() for path in listed]
    output = outputs.Output(given, function.name, paths)
    if report is not None:
        outputs.check_writable(report, paths)

    with session.connected(given["threads"]) as con:
        if "tz" in values:
            session.use_zone(con, values["tz"])
        keys = [*values.get("by", ()), *(values[name] for name in ("location_col", "stream_col") if name in values)]
        times = [values["time_col"]] if "time_col" in values else []
        for place, (name, listed) in enumerate(every_file.items()):
            if place:
                inputs.read(con, listed, name, given, name, keys=[key for key in keys if key.lower() != "filename"])
            elif not inputs.read(con, listed, name, given, None, keys, times):
                _refuse_to_guess(con, function, listed[0], values)
        if files and (covariates := outbreaks.covariates(con, function, paths[0])):
            values.setdefault("adjust_for", covariates)
        arguments = values | {name: name for name in files}
        with (
            messages.in_flags([argument.name for argument in function.arguments]),
            progress.shown(f"Running {function.name}", given["quiet"]),
        ):
            if report is None:
                result = con.sql(call_sql(function.name, arguments)).to_arrow_table()
            else:
                result = pictures.draw(con, function.name, arguments, given)
        output.write(con, result, outbreaks.gazetteer(con, function, arguments) if output.format == "geojson" else None)
        outbreaks.mention_unscanned_steps(con, function.name, arguments)
    if report is not None and not given["quiet"]:
        messages.say(f"Wrote the report to {report}")


def _refuse_to_guess(con: duckdb.DuckDBPyConnection, function: Tabular, path: str, values: Mapping[str, Any]) -> None:
    """With no header, a column of counts or keys that has no name would be passed over without a word."""
    if not isinstance(function, TableFunction) or function.source is None:
        return
    if "by" in values or any(role.argument in values for role in function.source.roles if role.name != "time"):
        return
    known = {name for role in function.source.roles for name in (*role.names, *role.weak_names)}
    columns = con.sql(f"FROM {identifier(function.arguments[0].name)}").columns
    unknown = [name for name in columns if name not in (*known, "filename", values.get("time_col"))]
    if unknown:
        roles = ", ".join(role.names[0] for role in function.source.roles if role.names)
        raise UsageError(
            f"{path} has no header, so {function.name} cannot tell what {' or '.join(unknown)} is. "
            f"Name every column with --columns; it looks for {roles}."
        )
