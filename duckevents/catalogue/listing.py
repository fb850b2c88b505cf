"""The catalogue as a table."""

import json
from typing import Any

from sqlglot import exp

from duckevents import catalogue
from duckevents.catalogue.spec import TIME, Argument, Column, Function, Like, OwnColumns, ScalarFunction, SqlFunction

_ARGUMENTS = 'STRUCT(name VARCHAR, accepts VARCHAR, "default" VARCHAR, required BOOLEAN, help VARCHAR)[]'
_RESULT_COLUMNS = "STRUCT(name VARCHAR, type VARCHAR, help VARCHAR)[]"


def default_text(argument: Argument) -> str | None:
    """A default as it would be written in SQL."""
    return None if argument.default is None else _written(argument.default)


def type_text(column: Column) -> str:
    """A result column's type, as the reference and the help show it."""
    if isinstance(column.type, Like):
        return f"{'a list, ' * column.type.many}as the input's {column.type.role}"
    if isinstance(column.type, OwnColumns):
        return f"the columns of {column.type.table}"
    if column.amount:
        return "BIGINT, or DOUBLE for amounts"
    return "as the input's time" if column.type == TIME else column.type


def signature(function: Function) -> str:
    """A call of the function with every argument and its default, as text."""
    arguments = (
        argument.name + ("" if argument.required else f" => {default_text(argument) or 'NULL'}")
        for argument in function.arguments
    )
    return f"{function.name}({', '.join(arguments)})"


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    return f"'{value}'" if isinstance(value, str) else str(value).lower()


def _entry(function: Function) -> dict[str, Any]:
    scalar = isinstance(function, ScalarFunction)
    return {
        "name": function.name,
        "kind": "scalar" if scalar else "table",
        "summary": function.summary,
        "signature": signature(function),
        "example": function.example,
        "arguments": [
            {
                "name": a.name,
                "accepts": a.kind.label,
                "default": default_text(a),
                "required": a.required,
                "help": a.help,
            }
            for a in function.arguments
        ],
        "columns": [
            {"name": column.name, "type": type_text(column), "help": column.help}
            for column in getattr(function, "columns", ())
        ],
    }


def _body() -> str:
    """One JSON string, since every `connect` parses this macro, and thousands of literals would slow it."""
    entries = json.dumps([_entry(function) for _, function in sorted(catalogue.functions().items())])
    shape = json.dumps([{column.name: column.type for column in _COLUMNS}])
    arguments = ", ".join(exp.Literal.string(text).sql() for text in (entries, shape))
    return f"SELECT unnest(entry) FROM (SELECT unnest(from_json({arguments})) AS entry)"


_COLUMNS = (
    Column("name", "VARCHAR", "The function."),
    Column("kind", "VARCHAR", "'table' or 'scalar'."),
    Column("summary", "VARCHAR", "What it does."),
    Column("signature", "VARCHAR", "Its arguments and their defaults, as a call."),
    Column("example", "VARCHAR", "A query that runs as it stands."),
    Column("arguments", _ARGUMENTS, "Each argument."),
    Column("columns", _RESULT_COLUMNS, "Each column of its result."),
)

FUNCTIONS = (
    SqlFunction(
        name="duckevents_functions",
        summary="Lists every function with its arguments, result columns and an example.",
        example="SELECT name, summary FROM duckevents_functions()",
        arguments=(),
        columns=_COLUMNS,
        body=_body,
    ),
)
