"""Runs SQL text a statement at a time."""

from collections.abc import Iterator

import duckdb
import pyarrow as pa

from duckevents.cli import progress


def results(con: duckdb.DuckDBPyConnection, text: str, quiet: bool) -> Iterator[pa.Table]:
    """The result of each statement that has one."""
    for statement in con.extract_statements(text):
        with progress.shown("Running the query", quiet):
            relation = con.sql(statement)
            if relation is None:
                continue
            result = relation.to_arrow_table()
        if statement.type == duckdb.StatementType.EXPLAIN:
            result = result.select([result.num_columns - 1]).rename_columns(["plan"])
        yield result


def is_complete(text: str) -> bool:
    """Whether the text ends in a semicolon that is not inside a string or a comment."""
    tokens = duckdb.tokenize(text)
    return bool(tokens) and text.encode()[tokens[-1][0] :].startswith(b";")
