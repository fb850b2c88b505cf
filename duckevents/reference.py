"""Writes docs/reference.md from the catalogue: `python -m duckevents.reference > docs/reference.md`."""

import sys
from collections.abc import Iterable, Iterator, Sequence

from duckevents import catalogue
from duckevents.catalogue.listing import default_text, type_text
from duckevents.catalogue.spec import Function, Role, ScalarFunction, TableFunction, TableName

_INTRODUCTION = """\
# Function reference

Every SQL function, with its arguments and result columns. `FROM duckevents_functions()` gives the same as a
table, and `duckevents FUNCTION --help` as flags. This page is generated from the catalogue by
`python -m duckevents.reference > docs/reference.md`.

Required arguments come first, in the order shown. Pass the others by name, as in `period => 'day'`; NULL means
the default. Columns are recognised from the names listed, in any letter case. A result starts with the `by`
columns, unless it describes all series together."""


def page() -> str:
    functions = list(catalogue.functions().values())
    index = _table(("Function", "What it does"), ((f"[`{f.name}`](#{f.name})", f.summary) for f in functions))
    return "\n\n".join([_INTRODUCTION, index, *(part for function in functions for part in _section(function))]) + "\n"


def _section(function: Function) -> Iterator[str]:
    yield f"## {function.name}"
    yield function.summary
    # Not "sql": the docs' test would run each example a second time.
    yield f"```pgsql\n{function.example};\n```"
    if function.arguments:
        rows = (
            (f"`{a.name}`", "required" if a.required else _code(default_text(a)), a.kind.label, a.help)
            for a in function.arguments
        )
        yield _table(("Argument", "Default", "Takes", "Meaning"), rows)
    if isinstance(function, TableFunction) and (inputs := list(_inputs(function))):
        yield _table(("Table", "Column", "Recognised names"), inputs)
    if isinstance(function, ScalarFunction):
        yield "Returns DOUBLE, or NULL if an argument is NULL."
    elif function.columns:
        yield _table(
            ("Result column", "Type", "Meaning"), ((f"`{c.name}`", type_text(c), c.help) for c in function.columns)
        )


def _inputs(function: TableFunction) -> Iterator[tuple[str, str, str]]:
    if function.source:
        yield from (_role("source", role) for role in function.source.roles)
        if function.source.key_names:
            yield "`source`", "series key (optional)", _names(function.source.key_names)
    for argument in function.options:
        if isinstance(argument.kind, TableName):
            yield from (_role(argument.name, role) for role in argument.kind.roles)


def _role(table: str, role: Role) -> tuple[str, str, str]:
    choices = [_names(names) for names in (role.names, role.weak_names) if names]
    recognised = "; failing those, ".join(choices) or f"none: pass `{role.argument}`"
    return f"`{table}`", role.name + ("" if role.required else " (optional)"), recognised


def _names(names: Iterable[str]) -> str:
    return ", ".join(map(_code, names))


def _code(text: str | None) -> str:
    return "" if text is None else f"`{text}`"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
