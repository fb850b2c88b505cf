"""Runs SQL text a statement at a time."""

import re
from collections.abc import Callable, Iterator

import duckdb
import pyarrow as pa

from duckevents.cli import progress


def results(
    con: duckdb.DuckDBPyConnection, text: str, quiet: bool, before_last_commit: Callable[[], None] = lambda: None
) -> Iterator[pa.Table]:
    """The result of each statement that has one."""
    statements = con.extract_statements(text)
    for number, statement in enumerate(statements, 1):
        if number == len(statements) and statement.type == duckdb.StatementType.TRANSACTION:
            before_last_commit()
        with progress.shown("Running the query", quiet):
            relation = con.sql(statement)
            if relation is None:
                continue
            result = relation.to_arrow_table()
        if _is_receipt(statement, result):
            continue
        if statement.type == duckdb.StatementType.EXPLAIN:
            result = result.select([result.num_columns - 1]).rename_columns(["plan"])
        yield result


def _is_receipt(statement: duckdb.Statement, result: pa.Table) -> bool:
    """DuckDB 2.0 answers CREATE, SET and the like with a table, which would spoil CSV or JSON output."""
    if result.column_names == ["Count"]:
        changes = duckdb.ExpectedResultType.CHANGED_ROWS in statement.expected_result_type
        return changes and not re.search(r"\breturning\b", statement.query, re.IGNORECASE)
    return result.column_names == ["Success"] and not result.num_rows


def is_complete(text: str) -> bool:
    """Whether the text ends in a semicolon that is not inside a string or a comment."""
    starts = [start for start, kind in duckdb.tokenize(text) if kind != duckdb.token_type.comment]
    return bool(starts) and text.encode()[starts[-1] :].startswith(b";")
