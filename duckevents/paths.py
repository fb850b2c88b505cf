"""Where the project's other folders are, in a checkout and in an installed wheel."""

import sys
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_BUNDLED = _PACKAGE / "_bundled"
_ROOT = _BUNDLED if _BUNDLED.is_dir() else _PACKAGE.parent

MACROS = _ROOT / "sql" / "macros"
FIXTURES = _ROOT / "fixtures"


def find_udfs() -> None:
    """Let a checkout that was never installed import its own `duckevents_udfs`."""
    udfs = _ROOT / "udfs"
    if udfs.is_dir() and str(udfs) not in sys.path:
        sys.path.insert(1, str(udfs))
