"""Names and text on their way into SQL."""

from sqlglot import exp


def identifier(name: str) -> str:
    """A name as SQL, in double quotes."""
    return exp.to_identifier(name, quoted=True).sql()


def literal(text: str) -> str:
    """Text as a SQL string."""
    return exp.Literal.string(text).sql()
