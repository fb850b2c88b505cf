"""What `help`, notebooks and editors show of a function.

Editors read source without running it, so `python -m duckevents.functions` writes the signatures into stubs.pyi.
"""

import re
import textwrap
from collections.abc import Iterable
from inspect import Parameter, Signature

import duckdb

from duckevents.catalogue import kinds
from duckevents.catalogue.listing import type_text
from duckevents.catalogue.spec import Argument, SqlFunction, TableFunction

Tabular = TableFunction | SqlFunction

_WIDTH = 100
_NAMED_ARGUMENT = re.compile(r"\b(\w+) => (true\b|false\b)?")
_PLAIN_TYPES = {
    kinds.CheckName: "str",
    kinds.CheckName: "str",
    kinds.ColumnName: "str",
    kinds.ValueColumns: "str | Sequence[str]",
    kinds.Flag: "bool",
    kinds.Instant: "date | str | float",
    kinds.Integer: "int",
    kinds.Number: "float",
    kinds.Span: "timedelta | str | float",
    kinds.ValueColumns: "str | Sequence[str]",
    kinds.Zone: "str",
}
_STUBS_OPENING = """\
# Written from the catalogue by `make generated`.
# fmt: off
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, Literal

from duckdb import DuckDBPyConnection, DuckDBPyRelation
"""


def in_python(text: str) -> str:
    """Advice such as "Pass by => 'door'", as it is written in a Python call."""
    return _NAMED_ARGUMENT.sub(lambda found: f"{found[1]}={(found[2] or '').title()}", text)


def signature(function: Tabular) -> Signature:
    """Required arguments may go by position. The others, and `con`, go by name."""
    parameters = [
        Parameter(argument.name, Parameter.POSITIONAL_OR_KEYWORD)
        if argument.required
        else Parameter(argument.name, Parameter.KEYWORD_ONLY, default=argument.default)
        for argument in function.arguments
    ]
    con = Parameter("con", Parameter.KEYWORD_ONLY, default=None)
    return Signature([*parameters, con], return_annotation=duckdb.DuckDBPyRelation)


def short_form(function: Tabular) -> str:
    """The function with its required arguments."""
    required = [argument.name for argument in function.arguments if argument.required]
    return f"{function.name}({', '.join([*required, 'name=value', '...'])})"


def docstring(function: Tabular) -> str:
    """The summary, each argument and each result column, under NumPy's headings."""
    lines = [_wrapped(function.summary), "", "Parameters", "----------"]
    for argument in function.arguments:
        lines += [f"{argument.name} : {argument.kind.label}", _wrapped(argument.help, 4)]
    lines += ["con : DuckDBPyConnection", _wrapped("Where to run. By default, the connection of `duckdb.sql`.", 4)]
    lines += ["", "Returns", "-------", "DuckDBPyRelation"]
    lines.append(_wrapped("The finished rows. Its `df()`, `pl()` and `to_arrow_table()` give a data frame.", 4))
    for column in function.columns:
        lines += [f"    {column.name} : {type_text(column)}", _wrapped(column.help, 8)]
    return "\n".join(lines)


def stubs(functions: Iterable[Tabular]) -> str:
    """The text of stubs.pyi."""
    return "\n".join([_STUBS_OPENING, *map(_stub, functions)])


def _wrapped(text: str, indent: int = 0) -> str:
    return textwrap.indent(textwrap.fill(in_python(text), _WIDTH - indent), " " * indent)


def _stub(function: Tabular) -> str:
    required = [f"{argument.name}: {_type(argument.kind)}" for argument in function.arguments if argument.required]
    optional = [_optional(argument) for argument in function.arguments if not argument.required]
    rows = [""]
    for parameter in (*required, "*", *optional, "con: DuckDBPyConnection | None = None"):
        if rows[-1] and len(rows[-1]) + len(parameter) > _WIDTH:
            rows.append("")
        rows[-1] += f" {parameter},"
    parameters = "".join(f"   {row}\n" for row in rows)
    summary = _wrapped(f'"""{function.summary}"""', 4)
    return f"def {function.name}(\n{parameters}) -> DuckDBPyRelation:\n{summary}\n"


def _optional(argument: Argument) -> str:
    kind = _type(argument.kind)
    return f"{argument.name}: {kind if kind == 'Any' else f'{kind} | None'} = {argument.default!r}"


def _type(kind: kinds.Kind) -> str:
    if type(kind) is kinds.Choice:
        return f"Literal[{', '.join(map(repr, kind.words))}]"
    if isinstance(kind, kinds.ListOf):
        return f"{_type(kind.item)} | Sequence[{_type(kind.item)}]"
    return _PLAIN_TYPES.get(type(kind), "Any")
