"""A command for each table function, made from its catalogue entry."""

import re
import textwrap
from functools import partial

import click

from duckevents.catalogue import kinds
from duckevents.catalogue.listing import default_text
from duckevents.catalogue.spec import Argument, CountryOrTable, TableFunction, TableName
from duckevents.cli import flags, inputs, messages, monitoring, outputs, pictures, subsets
from duckevents.cli.flags import Flag
from duckevents.cli.running import Tabular, run, table_arguments

_GROUP = "Arguments"
_METAVARS: dict[type, str] = {
    kinds.ColumnName: "COLUMN",
    kinds.Flag: "true|false",
    kinds.Instant: "TIME",
    kinds.Integer: "N",
    kinds.Number: "NUMBER",
    kinds.ValueColumns: "COLUMN,...",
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
    """The function's command, with a flag for each argument."""
    tables = table_arguments(function)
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
    if drawing and "schedule" not in others:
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
        params=[
            *parameters,
            *drawing,
            *flags.running(),
            *monitoring.flags(function.name),
            *subsets.flags(function.name),
        ],
        callback=partial(run, function),
        help="\n\n".join(paragraphs),
        short_help=function.summary.partition(". ")[0].rstrip(".") + ".",
        epilog=_epilog(function),
    )


def _flags(argument: Argument) -> list[click.Parameter]:
    kind = argument.kind
    name = argument.name.replace("_", "-")
    text = argument.help.replace("[] for", "'' for").replace("`", "")
    if argument.required:
        text += "  [required]"
    elif default := default_text(argument):
        text += f"  [default: {default.strip(chr(39))}]"
    key = f"argument_{argument.name}"
    listed = isinstance(kind, kinds.ListOf | CountryOrTable)
    flag = partial(Flag, [f"--{name}", key], _GROUP, metavar=_metavar(kind), help=text)
    if not isinstance(kind, kinds.Flag):
        return [flag(multiple=listed)]
    negation = Flag([f"--no-{name}", f"no_{key}"], _GROUP, is_flag=True, help=f"The same as --{name} false.")
    return [flag(is_flag=False, flag_value="true"), negation]


def _metavar(kind: kinds.Kind) -> str:
    if isinstance(kind, TableName):
        return "COUNTRY|FILE,..." if isinstance(kind, CountryOrTable) else "FILE"
    if isinstance(kind, kinds.ListOf):
        return f"{_metavar(kind.item)},..."
    if isinstance(kind, kinds.Choice | kinds.Span):
        return "|".join([*kind.words, *["DURATION"] * isinstance(kind, kinds.Span)])
    return _METAVARS.get(type(kind), "TEXT")


def _epilog(function: Tabular) -> str:
    """The catalogue's example, both as a command and as it stands."""
    tables = {argument.name: argument.kind for argument in function.arguments if isinstance(argument.kind, TableName)}
    call = function.example.rpartition(f"{function.name}(")[2].partition(")")[0]
    positional = [part.strip(" '") for part in re.split(r",? *\w+ =>", call)[0].split(",") if part.strip()]
    given = dict(zip((argument.name for argument in function.arguments), positional, strict=False))
    given |= re.findall(r"(\w+) => (\[.*?\]|'.*?'|[^,]+)", call)
    words = ["duckevents", function.name]
    for name, value in given.items():
        file = value.strip("'") + ".csv"
        if name not in tables or not tables[name].names_table(value.strip("'")):
            words.append(messages.as_flags(f"{name} => {value}", given))
        else:
            words.append(file if name == function.arguments[0].name else f"--{name.replace('_', '-')} {file}")
    line = " ".join(words)
    sql = textwrap.fill(function.example, 100, initial_indent="  ", subsequent_indent="  ")
    names = ", ".join(column.name for column in function.columns)
    columns = f"Result columns: {names}.\n\n" if names else ""
    return f"{columns}\b\nExample:\n  {line}\n\n\b\nIn SQL:\n{sql}"
