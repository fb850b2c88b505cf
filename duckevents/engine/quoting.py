"""Names and text on their way into SQL."""

from sqlglot import exp


def identifier(name: str) -> str:
    return exp.to_identifier(name, quoted=True).sql()


def literal(text: str) -> str:
    return exp.Literal.string(text).sql()
