"""Builds a call of any catalogue function from its declaration alone, and judges what comes back."""

import math
import re
import warnings
from dataclasses import dataclass, field

import duckdb
from hypothesis import settings

import duckevents
from duckevents import catalogue
from duckevents.catalogue.kinds import Span
from duckevents.engine.quoting import identifier, literal

FUNCTIONS = list(catalogue.table_functions().values())
READERS = [function for function in FUNCTIONS if function.source]

# For properties that hold a few queries an example, for every function. `--hypothesis-profile thorough` gives 100.
SPARING = settings(max_examples=settings.default.max_examples // 5)

STEPS = 42
STAMPS = ["TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS", "TIMESTAMPTZ", "DATE"]
NUMBERS = [
    *(sign + width for sign in ("", "U") for width in ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "HUGEINT")),
    *("FLOAT", "DOUBLE", "DECIMAL(9, 2)", "DECIMAL(38, 10)"),
]
# Keeps every call small. An argument that is not here stays at its default.
LITTLE = {
    "samples": 4,
    "burn_in": 2,
    "iterations": 20,
    "replications": 9,
    "history": 14,
    "series": 2,
    "users": 2,
    "events": 200,
    "width": 3,
    "n": 20,
}


@dataclass
class Case:
    """A daily panel with one surge. Each field is SQL over `step`, `place` and `copy`, which numbers the series."""

    time_type: str = "TIMESTAMP"
    value_type: str = "DOUBLE"
    time: str = "step"
    value: str = "10 + hash(step, place) % 7 + 60 * (step BETWEEN 30 AND 33 AND place < 2)::INT"
    steps: int = STEPS
    copies: int = 1
    keys: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    order: str = "copy, step, place"
    arguments: dict[str, str] = field(default_factory=dict)

    def stamp(self, step):
        if self.time_type in NUMBERS:
            return f"({step})::{self.time_type}"
        return f"(TIMESTAMP '2024-01-01' + to_microseconds((({step}) * 86400e6)::BIGINT))::{self.time_type}"


def _columns(function, case):
    """SQL for each role that the case fills. A required role that is not known here fails every test."""
    count = f"({case.value})::{case.value_type}"
    known = {
        "time": case.stamp(case.time),
        "value": count,
        "weight": count,
        "location": "'0' || place",
        "x": "place % 2",
        "y": "place // 2",
        "dimensions": "'0' || place",
    }
    roles = function.source.roles
    return {role: known[role.name] for role in roles if role.required or (role.argument and role.name in known)}


def query(function, case):
    takes = {argument.name: argument for argument in function.arguments}
    arguments = {name: str(value) for name, value in LITTLE.items() if name in takes}
    if case.time_type in NUMBERS and "period" in takes and isinstance(takes["period"].kind, Span):
        arguments["period"] = "7"
    tables = []
    if function.source:
        columns = _columns(function, case)
        named = {role: case.names.get(role.name, (*role.names, "place")[0]) for role in columns}
        arguments |= {role.argument: literal(named[role]) for role in columns if role.name in case.names}
        arguments |= {"source": "'given'", "by": f"[{', '.join(map(literal, case.keys))}]"}
        selected = {**case.keys, **{named[role]: sql for role, sql in columns.items()}}
        location = next((named[role] for role in columns if role.name in ("location", "dimensions")), None)
        if "dimensions" in takes:
            arguments |= {"dimensions": literal(location), "every": "1" if case.time_type in NUMBERS else "'1 day'"}
        for name in takes.keys() & {"events", "schedule"}:
            arguments[name] = "'known'"
            stamp = Case("DOUBLE" if case.time_type in NUMBERS else case.time_type.partition("_")[0]).stamp
            tables.append(f"known AS (SELECT {stamp(30)} AS start_time, {stamp(34)} AS end_time)")
        tables.append(f"""given AS (
            SELECT {", ".join(f"{sql} AS {identifier(name)}" for name, sql in selected.items())}
            FROM range({case.copies}) c(copy), range({case.steps}) s(step), range({4 if location else 1}) p(place)
            ORDER BY {case.order})""")
        if "labels" in takes:
            arguments["labels"] = "'labels'"
            tables.append(f"""labels AS (SELECT 'rise' AS event_type, {case.stamp(30)} AS start_time,
                {case.stamp(34)} AS end_time, '00' AS {identifier(location)})""")
    # Monitoring starts just before the surge.
    start = "28" if case.time_type in NUMBERS else "'2024-01-29'"
    if function.name in ("mmpp_monitor", "subset_monitor"):
        arguments["since"] = start
    elif function.name == "mmpp_update":
        tables.append(f"fitted AS ({_call(catalogue.functions()['mmpp_fit'], arguments | {'until': start})})")
        arguments["model"] = "'fitted'"
    return f"{'WITH ' + ', '.join(tables) if tables else ''} {_call(function, arguments | case.arguments)}"


def _call(function, arguments):
    required = [argument.name for argument in function.arguments if argument.required]
    named = (f"{identifier(name)} => {sql}" for name, sql in arguments.items() if name not in required)
    return f"FROM {function.name}({', '.join([*(arguments[name] for name in required), *named])})"


def result(con, function, case):
    """The call's Arrow table, which must hold only finite numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", duckevents.DuckEventsWarning)
        warnings.simplefilter("error", RuntimeWarning)
        table = con.sql(query(function, case)).to_arrow_table()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if "double" in str(column.type) and name not in case.keys:
            assert all(map(_finite, column.to_pylist())), f"{name} is not finite"
    return table


def _finite(value):
    return all(map(_finite, value)) if isinstance(value, list) else value is None or math.isfinite(value)


def outcome(con, function, case):
    """The result, or the text of a refusal: an error of ours that names a function of the query and ends a sentence."""
    try:
        return result(con, function, case)
    except duckdb.Error as error:
        refusal = re.match(r"Invalid Input Error: ((\w+): .*\.)", str(error))
        assert refusal and f"FROM {refusal[2]}(" in query(function, case), f"{error}\n{query(function, case)}"
        return refusal[1]


def values(table):
    """The rows without their column names, in an order of their own. Whole numbers become floats, as amounts may."""
    columns = ([float(cell) if type(cell) is int else cell for cell in column.to_pylist()] for column in table.columns)
    return sorted(map(repr, zip(*columns, strict=True)))
