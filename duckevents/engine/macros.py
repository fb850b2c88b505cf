"""The macro of each catalogue entry: the statement that makes it, and whether a database has it already."""

import warnings
from collections.abc import Callable, Collection
from functools import cache
from typing import Any, NamedTuple

from duckevents import catalogue
from duckevents.catalogue import paths
from duckevents.catalogue.spec import Function, ScalarFunction, TableFunction
from duckevents.engine import sources
from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier, literal
from duckevents_udfs.data.errors import DuckEventsWarning


class Existing(NamedTuple):
    """A macro in a database that has the name of a catalogue entry."""

    database: str
    schema: str
    name: str
    ours: bool

    @property
    def drop(self) -> str:
        """The statement that drops it."""
        place = ".".join(map(identifier, (self.database, self.schema, self.name)))
        return f"DROP {_kind(catalogue.functions()[self.name])} IF EXISTS {place}"


def existing(rows_of: Callable[[str], list[Any]]) -> list[Existing]:
    """Such macros in every database, and whether some version of duckevents made them. `rows_of` runs a query."""
    rows = rows_of("""
        SELECT DISTINCT database_name, schema_name, lower(function_name), function_type, macro_definition, comment
        FROM duckdb_functions() WHERE function_type IN ('macro', 'table_macro') AND NOT internal
    """)
    found = []
    for database, schema, name, kind, definition, comment in rows:
        function = catalogue.functions().get(name)
        # Scalar macros and table macros do not share their names.
        if function is not None and (kind == "macro") == isinstance(function, ScalarFunction):
            # A comment may have been lost or reworded. The list of functions calls no UDF, but its example names it.
            lists_itself = name == "duckevents_functions" and f"FROM {name}()" in definition
            ours = INTERNAL in definition or lists_itself or comment == function.summary
            found.append(Existing(database, schema, name, ours))
    return found


def warn_of(theirs: Collection[str]) -> None:
    """Say that the user's own macros of these names stay in place of ours."""
    for name in sorted(theirs):
        message = f"a macro called {name} exists already, and is kept. Rename it to use the one from duckevents."
        warnings.warn(message, DuckEventsWarning, stacklevel=4)


def create(temporary: bool, leaving: Collection[str] = ()) -> str:
    """The script that makes every macro but those named in `leaving`."""
    functions = catalogue.functions().values()
    return ";\n".join(_create(function, temporary) for function in functions if function.name not in leaving)


@cache
def _create(function: Function, temporary: bool) -> str:
    macro = "TEMP MACRO" if temporary else "MACRO"
    return f"""CREATE OR REPLACE {macro} {function.name}({_parameters(function)}) AS {_body(function)};
        COMMENT ON {_kind(function)} {function.name} IS {literal(function.summary)}"""


def _kind(function: Function) -> str:
    return "MACRO" if isinstance(function, ScalarFunction) else "MACRO TABLE"


def _parameters(function: Function) -> str:
    """Every default is NULL: the real ones stay in the catalogue, so a persisted macro never goes stale."""
    return ", ".join(
        identifier(argument.name) + ("" if argument.required else " := NULL") for argument in function.arguments
    )


def _body(function: Function) -> str:
    names = [argument.name for argument in function.arguments]
    if isinstance(function, ScalarFunction):
        fields = ", ".join(f"'{name}': {identifier(name)}::DOUBLE" for name in names)
        return f"{INTERNAL}_{function.name}({{{fields}}})"
    if isinstance(function, TableFunction):
        fields = ", ".join(f"{identifier(name)}: {identifier(name)}" for name in names)
        return f"TABLE FROM query({INTERNAL}_plan('{function.name}', to_json({{{fields}}})::VARCHAR))"
    body = function.body() if function.body else (paths.MACROS / f"{function.name}.sql").read_text("utf-8")
    for name in names:
        body = body.replace(f"{{relation:{name}}}", sources.relation_in_sql(name))
    return f"TABLE\n{body}"
