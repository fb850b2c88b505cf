"""What a table argument stands for: the name of a table or file, or the text of one query.

The plain-SQL macros must decide this without Python, so it goes by patterns that both languages can read.
"""

import re

from duckevents.engine.quoting import identifier, literal

_LEAD = r"(?is)^(\s|\(|--[^\n]*\n|/\*([^*]|\*+[^*/])*\*+/)*"
_OPENINGS = (
    r"""from[\s('"]""",
    r"select\b.*(\bfrom\b|[,'*:(]|\sas\s)",
    r"with\s.*\bas\b.*\(",
    r"values\s*\(",
    r"(un)?pivot\s.*\son\s",
)
_QUERY = f"{_LEAD}({'|'.join(_OPENINGS)})"
# A file may be called "from the north door.csv".
_FILE = r"(?i)\.(csv|tsv|txt|parquet|json|jsonl|ndjson|xlsx|arrow|duckdb|db)(\.gz|\.zst)?$"
_SELECT_FROM = rf"{_LEAD}(select|with)\b.*\sfrom\s"


def is_query(text: str) -> bool:
    """Whether a table argument is the text of a query."""
    if re.search(_FILE, text):
        return re.search(_SELECT_FROM, text) is not None
    return re.search(_QUERY, text) is not None


def relation(text: str) -> str:
    """What to put after FROM to read a table argument. `query` refuses anything but a single SELECT."""
    return f"{'query' if is_query(text) else 'query_table'}({literal(text)})"


def relation_in_sql(parameter: str) -> str:
    """An SQL expression that gives the text of `relation` for a macro's parameter."""
    text = f"{identifier(parameter)}::VARCHAR"
    is_file = f"regexp_matches({text}, {literal(_FILE)})"
    pattern = f"CASE WHEN {is_file} THEN {literal(_SELECT_FROM)} ELSE {literal(_QUERY)} END"
    reader = f"CASE WHEN regexp_matches({text}, {pattern}) THEN 'query' ELSE 'query_table' END"
    return f"({reader} || '(''' || replace({text}, '''', '''''') || ''')')"
