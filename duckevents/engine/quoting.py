"""Names and text on their way into SQL."""

import re
from functools import cache

import duckdb
from sqlglot import exp


def identifier(name: str) -> str:
    """A name as SQL, in double quotes."""
    return exp.to_identifier(name, quoted=True).sql()


def plain_identifier(name: str) -> str:
    """A name as a person would write it in SQL: in double quotes only if it needs them."""
    return (
        name if re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", name) and name.lower() not in _keywords() else identifier(name)
    )


@cache
def _keywords() -> frozenset[str]:
    with duckdb.connect(config={"threads": 1}) as con:
        rows = con.execute("SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category != 'unreserved'")
        return frozenset(word for (word,) in rows.fetchall())


def literal(text: str) -> str:
    """Text as a SQL string."""
    return exp.Literal.string(text).sql()
