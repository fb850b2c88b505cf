"""Which column does which job, decided from names alone and never by a silent guess."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from duckevents import catalogue
from duckevents.catalogue.spec import Like, ModelName, OwnColumns, Role
from duckevents.engine.call import RAW_VALUE, STACKED_KEY, STACKED_VALUE, Call
from duckevents.engine.quoting import literal
from duckevents.engine.time_parts import joined_time, unpivot_advice
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.table import SEVERAL_VALUES, member_role

INTERNAL = "_duckevents"
"""The prefix of the planner's own names. Alone, it is a constant column that stands in for no column."""

WIDE = "wide"
"""Stands for the source before its value columns are stacked."""

RESULT = "result"
"""Stands for a result in which a table argument's own columns still have names that start with OWN_PREFIX."""

OWN_PREFIX = f"{INTERNAL}_own_"

RAW_TIME = f"{INTERNAL}_raw_time"
BIN = f"{INTERNAL}_bin"
LEAF = f"{INTERNAL}_leaf"
"""The columns that are added to a source before a metric reduces it."""

_TOTALS = ("total", "n")


class Layout(NamedTuple):
    """The columns that separate series, and the column of each role.

    `candidate_keys` have no role, and may or may not separate series: only their values can tell.
    """

    keys: tuple[str, ...]
    roles: dict[str, str]
    candidate_keys: tuple[str, ...] = ()


def picked(call: Call, table: str, part: str) -> str:
    """SQL for the columns that `pick` gives."""
    return f"COLUMNS(lambda c: {INTERNAL}_pick(c, {literal(call.text)}, '{table}', '{part}'))"


def pick(call: Call, table: str, part: str, names: Sequence[str]) -> set[str]:
    """The columns of an argument's table that make up `part`: "keys", "rows" or a role."""
    if table == RESULT:
        return _result_columns(names)
    found = layout(call, table, tuple(name for name in names if name not in (RAW_TIME, RAW_VALUE, BIN, LEAF)))
    if part == "keys":
        return set(found.keys) or {INTERNAL}
    if part == "rows":
        return {*found.roles.values(), *found.candidate_keys} or {INTERNAL}
    return {found.roles.get(part, INTERNAL)}


def _result_columns(names: Sequence[str]) -> set[str]:
    """Without the planner's own, and without those of a table argument that repeat a key."""
    kept = {name for name in names if not name.startswith(INTERNAL)}
    repeats = {OWN_PREFIX + name.lower() for name in (*kept, INTERNAL)}
    return kept | {name for name in names if name.startswith(OWN_PREFIX) and name.lower() not in repeats}


@lru_cache(256)
def layout(call: Call, table: str, names: tuple[str, ...]) -> Layout:
    """The job of each column of the argument `table`, whose columns are `names`. Raises UsageError if in doubt."""
    names = tuple(name for name in names if name != INTERNAL)
    if table == "source":
        if call.stacked and STACKED_KEY not in names:
            # These are the names before stacking.
            gone = {STACKED_VALUE, *map(str.lower, call.stacked)}
            names = (*(name for name in names if name.lower() not in gone), STACKED_KEY, STACKED_VALUE)
        return _source_layout(call, names)
    if table == WIDE:
        return _wide_layout(call, names)
    kind = call.tables[table]
    if isinstance(kind, ModelName):
        return _model_layout(kind, names)
    if any(column.type == OwnColumns(table) for column in call.function.columns):
        _refuse_result_names(call, names, f" of {table}")
    return Layout((), _recognise(kind.roles, names, {}, (), table))


def _source_layout(call: Call, names: tuple[str, ...]) -> Layout:
    source = call.function.source
    options = call.options
    assert source is not None
    if reserved := [name for name in names if name.startswith(INTERNAL)]:
        raise UsageError(f'column names such as "{reserved[0]}" are reserved. Rename it.')
    keys = tuple(dict.fromkeys(_named("by", key, names) for key in options.by or ()))
    chosen = {}
    for role in source.roles:
        if role.argument is None or role.argument not in options.given:
            continue
        wanted = getattr(options, role.argument)
        if role.many:
            for name in (_named(role.argument, name, names) for name in wanted):
                chosen[member_role(role.name, name)] = name
        else:
            chosen[role.name] = _named(role.argument, wanted, names)
    taken = [*keys, *chosen.values()]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise UsageError(f'column "{twice[0]}" is given two jobs. Copy it under another name for one of them.')
    wanted_roles = [role for role in source.roles if role.name == "time" or "metric" not in options.given]
    roles = _recognise(wanted_roles, names, chosen, keys, "source")

    candidate_keys: tuple[str, ...] = ()
    if options.by is None and source.key_names:
        spare = [name for name in names if name not in roles.values()]
        keys = tuple(name for name in spare if _plain(name) in source.key_names)
        if len(keys) > 1:
            raise UsageError(
                f"columns {_listed(keys)} could each separate series. "
                f"Pass by => {literal(keys[0])}, or by => [{', '.join(map(literal, keys))}]."
            )
        if not (keys and source.key_settles):
            known = {*source.key_names, *source.ignored}
            candidate_keys = tuple(name for name in spare if not (_plain(name) in known or name.startswith("true_")))
        if call.stacked:
            keys = (*keys, STACKED_KEY)
            candidate_keys = tuple(name for name in candidate_keys if name != STACKED_KEY)
    roles |= _beside_a_total(roles, chosen, [name for name in names if name not in keys])
    if call.function.keyed:
        _refuse_clashes(call, keys, roles)
    return Layout(keys, roles, candidate_keys)


def metric_columns(call: Call, names: Sequence[str]) -> list[str]:
    """The source's columns that a metric reads. Raises UsageError if it lacks one."""
    known = {name.lower(): name for name in names if name != INTERNAL}
    wanted = call.metric.columns if call.metric else ()
    if absent := [name for name in wanted if name.lower() not in known]:
        raise UsageError(f'metric reads "{absent[0]}", which is no column. Use {_listed(list(known.values()))}.')
    return [known[name.lower()] for name in wanted]


def _wide_layout(call: Call, names: tuple[str, ...]) -> Layout:
    argument = "value_col" if hasattr(call.options, "value_col") else "weight_col"
    if STACKED_KEY in map(str.lower, names):
        raise UsageError(f'a list in {argument} adds a column "{STACKED_KEY}", which the source has. Rename it.')
    return Layout((), {member_role("value", name): _named(argument, name, names) for name in call.stacked})


def _beside_a_total(roles: dict[str, str], chosen: dict[str, str], names: Sequence[str]) -> dict[str, str]:
    """If the count is only guessed from a name such as "total", the spare columns: one may be what was meant."""
    guessed = [name for role, name in roles.items() if role in ("value", *_TOTALS) and role not in chosen]
    if "weight" in roles or not any(_plain(name) in _TOTALS for name in guessed):
        return {}
    spare = [name for name in names if name not in roles.values() and not name.startswith("true_")]
    return {member_role("beside", name): name for name in spare}


def _model_layout(kind: ModelName, names: tuple[str, ...]) -> Layout:
    if "format_version" not in map(str.lower, names):
        raise UsageError(
            f"model has no format_version among its columns {_listed(names)}. Pass a table made by {kind.fitted_by}."
        )
    # Keys come first in every result, so columns that a user or a later format adds are not taken for keys.
    own = {column.name for column in catalogue.table_functions()[kind.fitted_by].columns}
    first_own = next(index for index, name in enumerate(names) if name.lower() in own)
    return Layout(names[:first_own], {})


def _recognise(
    roles: Sequence[Role], names: Sequence[str], chosen: dict[str, str], keys: Sequence[str], table: str
) -> dict[str, str]:
    """The column of each role: the one that the user chose, or else the only one with a usual name."""
    found = dict(chosen)
    for role in roles:
        if role.name in found or role.many:
            continue
        free = [name for name in names if name not in keys and name not in found.values()]
        fits = [name for name in free if _plain(name) in role.names]
        fits = fits or [name for name in free if _plain(name) in role.weak_names]
        if len(fits) == 1:
            found[role.name] = fits[0]
        elif not fits and role.required and table == "source" and (advice := unpivot_advice(names)):
            raise UsageError(advice)
        elif fits or role.required:
            problem = f"columns {_listed(fits)} could each be" if fits else "no column is recognised as"
            remedy = _remedy(role, fits, names, table)
            raise UsageError(f"{problem} the {role.name} in {table}, which has {_listed(names)}. {remedy}")
    return found


def _remedy(role: Role, fits: Sequence[str], names: Sequence[str], table: str) -> str:
    """How to say which column has a role, when none or several of the names fit."""
    if not role.argument or table != "source":
        return f'Keep one, and name it "{role.names[0]}".'
    remedy = f"Pass {role.argument} => {literal(fits[0] if fits else 'its name')}."
    if role.name == "time" and (joined := joined_time(names)):
        return f"If they are parts of one time, join them: {joined} AS ts. If not, p{remedy[1:]}"
    if role.name == "location" and not fits:
        return f"{remedy} If each location has a column of its own, UNPIVOT them first."
    if role.name == "value":
        return f"{remedy} {SEVERAL_VALUES}"
    return remedy


def _refuse_clashes(call: Call, keys: Sequence[str], roles: dict[str, str]) -> None:
    likes = [column.type for column in call.function.columns if isinstance(column.type, Like)]
    _refuse_result_names(call, [*keys, *(roles[like.role] for like in likes if not like.many and like.role in roles)])


def _refuse_result_names(call: Call, names: Sequence[str], whose: str = "") -> None:
    """DuckDB would rename one of two equal result columns, and queries would then read the wrong one."""
    fixed = {column.name for column in call.function.columns if column.named}
    for name in names:
        if name.lower() in fixed:
            raise UsageError(
                f'column "{name}"{whose} has the name of a result column. '
                f'Rename it first: SELECT * RENAME ("{name}" AS "{name}_key").'
            )


def _named(argument: str | None, wanted: str, names: Sequence[str]) -> str:
    """The column that an argument names, in any letter case."""
    matches = [name for name in names if name == wanted] or [n for n in names if n.lower() == wanted.lower()]
    if not matches:
        raise UsageError(f"{argument} => {literal(wanted)} names no column. Use one of {_listed(names)}.")
    return matches[0]


def _plain(name: str) -> str:
    return name.strip().lower().replace(" ", "_")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
