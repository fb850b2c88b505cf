"""Event detection inside DuckDB.

con = duckevents.connect()
con.sql("FROM mmpp_detect('counts', period => 'week')")

Each table function is also a Python function, as in `duckevents.mmpp_detect(frame, period="week")`.
`duckevents.duckevents_functions()` lists them.
"""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

# A checkout that was never installed imports its own `duckevents_udfs`.
_UDFS = Path(__file__).resolve().parent.parent / "udfs"
if (_UDFS / "duckevents_udfs").is_dir() and str(_UDFS) not in sys.path:
    sys.path.insert(1, str(_UDFS))

from duckevents import functions  # noqa: E402
from duckevents.connection import connect, register, unregister  # noqa: E402
from duckevents.functions.running import DuckEventsError  # noqa: E402
from duckevents_udfs.data.errors import DuckEventsWarning  # noqa: E402

if TYPE_CHECKING:
    from duckevents.functions.stubs import *  # noqa: F403
    from duckevents.reading import read_table
    from duckevents.reports import report

__version__ = "0.3.0"
__all__ = ["DuckEventsError", "DuckEventsWarning", "connect", "read_table", "register", "report", "unregister"]

_IMPORTED_ON_USE = {"read_table": "duckevents.reading", "report": "duckevents.reports"}


def __getattr__(name: str) -> Any:
    if name == "spark":
        return importlib.import_module("duckevents.spark")
    if name in _IMPORTED_ON_USE:
        return getattr(importlib.import_module(_IMPORTED_ON_USE[name]), name)
    if name in functions.entries():
        return functions.named(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *functions.entries()})
