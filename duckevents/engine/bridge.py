"""The Python functions that DuckDB calls.

DuckDB keeps only a borrowed reference to each, and would crash on one that had been collected. So all
of them are module-level or cached for the life of the process.

DuckDB would wrap an exception in words about UDFs. So what is wrong with a call or its data is returned as text, which
the query raises with `error`.
"""

import json
import pkgutil
import threading
from collections.abc import Callable
from functools import cache

import numpy as np
import pyarrow as pa

from duckevents.catalogue.spec import ScalarFunction
from duckevents.engine import columns, interrupts, marshalling, notices, planner
from duckevents.engine.call import decode, encode
from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.checks import suite
from duckevents_udfs.data.errors import DataError, UsageError, error_context
from duckevents_udfs.data.table import to_floats
from duckevents_udfs.runtime.pool import Workers

# By thread. A threading.local would not last between two calls on a thread that Python did not start.
_objections: dict[int, str] = {}


def plan(name: str, arguments: str) -> str:
    """The query for a call. Macros persisted in users' files call this, so its signature is fixed."""
    interrupts.reset()
    try:
        return planner.plan(decode(encode(name, json.loads(arguments))), ticket=notices.new_ticket())
    except UsageError as error:
        return planner.refusal(f"{name}: {error}")


def inspect(names: pa.Array, calls: pa.Array, tables: pa.Array) -> pa.Array:
    """Check all of a table's column names at once, and give true for each. `objection` then says what was wrong."""
    call, table, listed = decode(calls[0].as_py()), tables[0].as_py(), tuple(names.to_pylist())
    _objections.pop(threading.get_ident(), None)
    try:
        columns.layout(call, table, listed)
        if table == "source":
            columns.metric_columns(call, listed)
    except UsageError as error:
        _objections[threading.get_ident()] = f"{call.function.name}: {error}"
    return pa.repeat(True, len(names))


def objection(tables: pa.Array) -> pa.Array:
    """Why the call cannot use the table that this thread has just inspected, or NULL."""
    return pa.array([_objections.pop(threading.get_ident(), None)] * len(tables), pa.string())


def pick(names: pa.Array, calls: pa.Array, tables: pa.Array, parts: pa.Array) -> pa.Array:
    """For all of a table's column names at once, whether each belongs to a part of the query."""
    call, listed = decode(calls[0].as_py()), names.to_pylist()
    picked = columns.pick(call, tables[0].as_py(), parts[0].as_py(), listed)
    return pa.array([name in picked for name in listed])


def label(keys):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
    """DuckDB reads annotations as SQL types, and only a bare parameter takes any type."""
    return pa.array(marshalling.labels(marshalling.whole(keys)), pa.string())


def run(calls, threads, payloads):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
    """Run a table function's method over up to 2,048 series."""
    call = decode(calls[0].as_py())
    workers = Workers(int(threads[0].as_py()))
    payload = marshalling.whole(payloads)
    ticket = payload.field("ticket")[0].as_py()

    def job() -> tuple[Batch, pa.Array]:
        batch, order = marshalling.read_batch(call, payload, workers)
        with suite.applied(batch, call.function.source and call.function.source.content):
            results = pkgutil.resolve_name(call.function.run)(batch)
        workers.check()
        return batch, marshalling.write_results(call, batch, results, order)

    try:
        with interrupts.listening():
            batch, pages = workers.run(job, poll=interrupts.check)
    except BaseException as error:
        notices.discard(ticket)
        if isinstance(error, UsageError | DataError):
            return marshalling.write_failure(call, error, len(payload))
        raise
    skipped = [batch.about(index, error) for index, error in batch.skipped.items()]
    notices.record(ticket, call.function.name, skipped, batch.notes, batch.findings)
    return pages


def across(calls, tickets, results):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
    """Run a table function's second stage over the results of all its series."""
    call = decode(calls[0].as_py())
    assert call.function.across is not None
    pages = marshalling.whole(results).flatten()
    rows = marshalling.read_rows(pages)
    notes = []
    replacements = {}
    if any(len(column) for column in rows.values()):
        try:
            replacements = pkgutil.resolve_name(call.function.across)(rows, call.options, notes.append)
        except (UsageError, DataError) as error:
            return marshalling.write_failure(call, error, 1)
    notices.record(tickets[0].as_py(), call.function.name, [], notes)
    return marshalling.replace_columns(pages, replacements)


def finish(ticket: int, succeeded: bool) -> bool:
    """Called once, after a query's last batch. Gives its warnings if it `succeeded`, and passes that on."""
    if succeeded:
        notices.release(ticket)
    else:
        notices.discard(ticket)
    return succeeded


@cache
def scalar(function: ScalarFunction) -> Callable[..., pa.Array]:
    """The Arrow UDF of a scalar function. It takes a struct of the arguments, and gives NULL for NaN."""

    def evaluate(arguments):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        with error_context(function.name):
            values = pkgutil.resolve_name(function.run)(*map(to_floats, marshalling.whole(arguments).flatten()))
        return pa.array(values, mask=np.isnan(values))

    return evaluate
