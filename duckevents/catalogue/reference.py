"""Writes docs/reference.md from the catalogue: `python -m duckevents.catalogue.reference > docs/reference.md`."""

import importlib
import pkgutil
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from duckevents import catalogue
from duckevents.catalogue.listing import default_text, type_text
from duckevents.catalogue.spec import Function, Role, ScalarFunction, TableFunction, TableName

Row = tuple[str, ...]

_INTRODUCTION = """\
# Function reference

Every SQL function, with its arguments and result columns. `FROM duckevents_functions()` gives the same as a
table, and `duckevents FUNCTION --help` as flags. This page is generated from the catalogue by
`python -m duckevents.catalogue.reference > docs/reference.md`.

Required arguments come first, in the order shown. Pass the others by name, as in `period => 'day'`; NULL means
the default. A group of functions explains its arguments once, with the column names that it recognises in any letter
case; "As in" marks where its functions differ. A result starts with the `by` columns, unless it describes all
series together.

## Which function do I need?"""

_NEEDS = (
    ("Counts with a daily or weekly rhythm", "When were they unusually high or low?", "mmpp_detect"),
    ("", "What was expected in each bin?", "mmpp_score"),
    ("", "What does a normal week look like?", "mmpp_profile"),
    ("", "Can I score new rows without fitting again?", "mmpp_fit"),
    ("Detections and a schedule", "Which known events were found?", "match_events"),
    ("", "Which detections does nothing explain?", "unmatched_events"),
    ("", "Which events of different series are one incident?", "merge_events"),
    ("Times of events", "When did the rate change?", "intensity_segment"),
    ("", "How sure are the rate and its changes?", "intensity_posterior"),
    ("Clicks by many users", "Where are the sessions and bursts?", "cascade_sessions"),
    ("", "Which session is each click in?", "cascade_states"),
    ("Measured series, such as light curves", "Where do values stay high or low?", "rank_scan"),
    ("Counts by place and time", "Is an outbreak under way, and of what type?", "mbss_scan"),
    ("", "Which places are in it?", "mbss_map"),
    ("", "Is a cluster significant, as SaTScan would ask?", "kulldorff_scan"),
)
_ARGUMENT_HEADER = ("Argument", "Default", "Takes", "Meaning")
_TITLES = {
    "mmpp": "Periodic counts",
    "schedules": "Schedules",
    "intensity": "Event times",
    "cascade": "Click streams",
    "rank": "Measured series",
    "spatial": "Counts in space and time",
    "listing": "The catalogue",
}


def page() -> str:
    """The text of docs/reference.md."""
    needs = _table(("I have", "I ask", "Function"), ((have, ask, _link(name)) for have, ask, name in _NEEDS))
    groups = (part for title, functions in _groups() for part in _group(title, functions))
    return "\n\n".join([_INTRODUCTION, needs, *groups]) + "\n"


def _groups() -> Iterator[tuple[str, Sequence[Function]]]:
    """The catalogue's modules. One that has no title here comes last, under its own name."""
    for name in dict.fromkeys([*_TITLES, *(found.name for found in pkgutil.iter_modules(catalogue.__path__))]):
        if functions := getattr(importlib.import_module(f"{catalogue.__name__}.{name}"), "FUNCTIONS", ()):
            yield _TITLES.get(name, name.capitalize()), functions


def _group(title: str, functions: Sequence[Function]) -> Iterator[str]:
    yield f"## {title}"
    readers = [function for function in functions if _reads_a_table(function)]
    for function in readers:
        yield from _section(function)
    if readers:
        yield f"### {title}: arguments"
        yield _table((*_ARGUMENT_HEADER, "As in"), _merged({f.name: list(_arguments(f)) for f in readers}))
    if inputs := _merged({f.name: list(_inputs(f)) for f in readers}, leading=2):
        yield _table(("Table", "Column", "Recognised names", "As in"), inputs)
    for function in functions:
        if function not in readers:
            yield from _section(function)


def _reads_a_table(function: Function) -> bool:
    """Such functions share most of their arguments. Simulators and scalar functions have their own."""
    return any(isinstance(argument.kind, TableName) for argument in function.arguments)


def _section(function: Function) -> Iterator[str]:
    yield f"### {function.name}"
    takes = f" Arguments: {_names(argument.name for argument in function.arguments)}." * _reads_a_table(function)
    returns = " Returns DOUBLE, or NULL if an argument is NULL." * isinstance(function, ScalarFunction)
    yield textwrap.fill(function.summary + takes + returns, 120, break_on_hyphens=False)
    # Not "sql": the docs' test would run each example a second time.
    yield f"```pgsql\n{function.example};\n```"
    if function.arguments and not _reads_a_table(function):
        yield _table(_ARGUMENT_HEADER, _arguments(function))
    if columns := getattr(function, "columns", ()):
        yield _table(("Result column", "Type", "Meaning"), ((_code(c.name), type_text(c), c.help) for c in columns))


def _merged(rows: dict[str, list[Row]], leading: int = 1) -> list[Row]:
    """Each row once. Where functions differ on what its `leading` cells name, it lists those that it is for."""
    users: dict[Row, dict[Row, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, own in rows.items():
        for row in own:
            users[row[:leading]][row].append(name)
    return [
        (*row, _names(names) if len(versions) > 1 else "")
        for versions in users.values()
        for row, names in versions.items()
    ]


def _arguments(function: Function) -> Iterator[Row]:
    for argument in function.arguments:
        default = "required" if argument.required else _code(default_text(argument))
        yield _code(argument.name), default, argument.kind.label, argument.help


def _inputs(function: Function) -> Iterator[Row]:
    if not isinstance(function, TableFunction):
        return
    if function.source:
        yield from (_role("source", role) for role in function.source.roles)
        if function.source.key_names:
            yield "`source`", "series key (optional)", _names(function.source.key_names)
    for argument in function.options:
        if isinstance(argument.kind, TableName):
            yield from (_role(argument.name, role) for role in argument.kind.roles)


def _role(table: str, role: Role) -> Row:
    choices = [_names(names) for names in (role.names, role.weak_names) if names]
    recognised = "; failing those, ".join(choices) or f"none: pass `{role.argument}`"
    return f"`{table}`", role.name + ("" if role.required else " (optional)"), recognised


def _link(name: str) -> str:
    return f"[`{name}`](#{catalogue.functions()[name].name})"


def _names(names: Iterable[str]) -> str:
    return ", ".join(map(_code, names))


def _code(text: str | None) -> str:
    return "" if text is None else f"`{text}`"


def _table(header: Row, rows: Iterable[Row]) -> str:
    """A column that would be empty is left out."""
    body = list(rows)
    kept = [place for place in range(len(header)) if any(row[place] for row in body)]
    lines = (header, ("---",) * len(header), *body)
    return "\n".join("| " + " | ".join(line[place].replace("|", "\\|") for place in kept) + " |" for line in lines)


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
