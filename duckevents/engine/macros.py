"""The CREATE MACRO statement for each catalogue entry."""

from functools import cache

from duckevents import catalogue
from duckevents.catalogue import paths
from duckevents.catalogue.spec import Function, ScalarFunction, TableFunction
from duckevents.engine import sources
from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier, literal


@cache
def script(temporary: bool) -> str:
    prefix = f"CREATE OR REPLACE {'TEMP ' * temporary}MACRO"
    statements = []
    for function in catalogue.functions().values():
        kind = "MACRO" if isinstance(function, ScalarFunction) else "MACRO TABLE"
        statements.append(f"{prefix} {function.name}({_parameters(function)}) AS {_body(function)}")
        statements.append(f"COMMENT ON {kind} {function.name} IS {literal(function.summary)}")
    return ";\n".join(statements)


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
