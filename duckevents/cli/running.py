"""Runs a function's command: its flags become arguments, its files tables, and its result output."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import click
import duckdb
import pyarrow as pa

from duckevents.catalogue import kinds
from duckevents.catalogue.spec import Argument, SqlFunction, TableFunction, TableName
from duckevents.cli import (
    flags,
    inputs,
    messages,
    monitoring,
    outbreaks,
    outputs,
    pictures,
    progress,
    session,
    subsets,
    units,
)
from duckevents.engine.invocation import call_sql, with_tables
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.side_tables import items

Tabular = TableFunction | SqlFunction
Files = dict[str, list[str]]


def table_arguments(function: Tabular) -> list[Argument]:
    """The arguments that can be files. The first is given without a flag."""
    return [argument for argument in function.arguments if isinstance(argument.kind, TableName)]


def run(function: Tabular, **given: Any) -> int:
    """Run the command with the flags that click parsed, and give its exit status."""
    if "argument_holidays" in given:
        given["argument_holidays"] = _places_and_files(given["argument_holidays"])
    files = _files(function, given)
    values = {
        argument.name: value
        for argument in function.arguments
        if argument.name not in files and (value := _value(argument, given)) is not None
    }
    whole = {argument.name: argument.name for argument in function.arguments if argument.name in files}
    arguments = with_tables(function, values | whole, {name: name for name in files})
    pictures.check(function.name, given)
    if given.get("schedule") is not None:
        files["schedule"] = [given["schedule"]]
    output = _checked_output(function, files, given)
    model_output = monitoring.model_output(given, _paths(files, without="model"))

    with session.connected(given["threads"]) as con:
        if "tz" in values:
            session.use_zone(con, values["tz"])
        with pictures.noting_warnings() as reading_warnings:
            _read(con, function, files, values, given)
        arguments |= inputs.listed_values(con, values)
        if "source" in files and (covariates := outbreaks.covariates(con, function, files["source"][0])):
            arguments.setdefault("adjust_for", covariates)
        with _running(function, f"Running {function.name}", given):
            if given["filter"] is not None:
                output.check_filter(con.sql(call_sql(function.name, arguments)))
            if given.get("report") is None:
                result = con.sql(call_sql(function.name, arguments)).to_arrow_table()
            else:
                result = pictures.draw(con, function.name, arguments, given, files, reading_warnings)
        _write(con, function, arguments, result, output)
        if given.get("report") is not None and not given["quiet"]:
            messages.say(f"Wrote the report to {given['report']}")
        status = _status(con, function, arguments, result, given)
        # The model moves on last, so that a run which fails can be repeated and loses no alarm.
        if model_output is not None:
            with _running(function, "Updating the model", given):
                model = monitoring.moved_on(con, arguments)
            model_output.write(con, model)
        return status


def _status(
    con: duckdb.DuckDBPyConnection,
    function: Tabular,
    arguments: Mapping[str, Any],
    result: pa.Table,
    given: Mapping[str, Any],
) -> int:
    if not given.get("fail_on_alarm"):
        return 0
    if function.name == subsets.MONITOR:
        return subsets.status(con, arguments, result, given["new_within"])
    return monitoring.status(con, arguments, result)


@contextmanager
def _running(function: Tabular, label: str, given: Mapping[str, Any]) -> Iterator[None]:
    """Show progress, and put the function's errors and warnings in terms of flags."""
    with messages.in_flags([argument.name for argument in function.arguments]), progress.shown(label, given["quiet"]):
        yield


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


def _files(function: Tabular, given: Mapping[str, Any]) -> Files:
    """The paths for each table. Required tables that have no flag take the last files, in order."""
    if not (tables := table_arguments(function)):
        return {}
    listed = list(given["files"])
    flagged = ((table, given[f"argument_{table.name}"]) for table in tables[1:])
    files = {
        name: [path]
        for table, value in flagged
        for name, path in items(table.name, value).items()
        if path is not None and _is_file(table, path)
    }
    unfilled = [table.name for table in tables if table.required and table.name not in files]
    if len(listed) < len(unfilled) or (len(unfilled) > 1 and len(listed) > len(unfilled)):
        wanted = " and ".join(name.upper() if name == tables[0].name else f"--{name}" for name in unfilled)
        raise click.UsageError(f"{function.name} needs a file for {wanted}.")
    files |= {name: [listed.pop()] for name in reversed(unfilled[1:])}
    return {tables[0].name: listed, **files}


def _places_and_files(values: Sequence[str]) -> str | list[str] | None:
    """--holidays as one value or several. A comma separates them, unless it is in the name of a file."""
    listed = [item for value in values for item in ([value] if _is_one_file(value) else flags.split_list([value]))]
    return listed[0] if len(listed) == 1 else listed or None


def _is_one_file(value: str) -> bool:
    return "," not in value or os.path.isfile(os.path.expanduser(value))


def _is_file(argument: Argument, value: str) -> bool:
    """--holidays takes a country too."""
    assert isinstance(argument.kind, TableName)
    return argument.kind.names_table(value) or os.path.isfile(value)


def _checked_output(function: Tabular, files: Files, given: Mapping[str, Any]) -> outputs.Output:
    """Nothing may be written over an input, except that mmpp_update may move its own model on."""
    if given.get("report") is not None:
        outputs.check_writable(given["report"], [*_paths(files), *filter(None, [given["boundaries"]])])
    replaceable = "model" if monitoring.may_replace_model(function.name, given) else None
    return outputs.Output(given, function.name, _paths(files, without=replaceable))


def _paths(files: Files, without: str | None = None) -> list[str]:
    return [path for name, paths in files.items() if name != without for path in paths]


def _read(
    con: duckdb.DuckDBPyConnection, function: Tabular, files: Files, values: Mapping[str, Any], given: Mapping[str, Any]
) -> None:
    """Read each of `files` into the table of its key."""
    keys = [*values.get("by", ()), *(values[name] for name in ("location_col", "stream_col") if name in values)]
    times = [values["time_col"]] if "time_col" in values else []
    dimensions = values.get("dimensions", ())
    for place, (name, paths) in enumerate(files.items()):
        if name == "source":
            named = inputs.read(con, paths, name, given, name if place else None, [*keys, *dimensions], times)
            if not named:
                _refuse_to_guess(con, function, paths[0], values)
        else:
            own_keys = [key for key in keys if key.lower() != "filename"]
            # All the files of a list are read with its flags.
            inputs.read(con, paths, name, given, name.rstrip("_0123456789") if place else None, own_keys)


def _write(
    con: duckdb.DuckDBPyConnection,
    function: Tabular,
    arguments: Mapping[str, Any],
    result: pa.Table,
    output: outputs.Output,
) -> None:
    note = None
    if function.name == "mbss_scan" and output.left_to_us and len(result):
        result, note = outbreaks.alerts(con, result)
    output.write(
        con,
        result,
        outbreaks.gazetteer(con, function, arguments) if output.format == "geojson" else None,
        units.of_result(con, function.name, arguments, result.column_names) if output.format == "table" else None,
    )
    if note is not None:
        messages.say(note)
    outbreaks.mention_unscanned_steps(con, function.name, arguments)


def _refuse_to_guess(con: duckdb.DuckDBPyConnection, function: Tabular, path: str, values: Mapping[str, Any]) -> None:
    """With no header, a column of counts or keys that has no name would be passed over without a word."""
    if not isinstance(function, TableFunction) or function.source is None:
        return
    if "by" in values or any(role.argument in values for role in function.source.roles if role.name != "time"):
        return
    known = {name for role in function.source.roles for name in (*role.names, *role.weak_names)}
    columns = con.sql("FROM source").columns
    unknown = [name for name in columns if name not in (*known, "filename", values.get("time_col"))]
    if unknown:
        roles = ", ".join(role.names[0] for role in function.source.roles if role.names)
        raise UsageError(
            f"{path} has no header, so {function.name} cannot tell what {' or '.join(unknown)} is. "
            f"Name every column with --columns; it looks for {roles}."
        )
