"""Where the SQL macros and the demo's data are, in a checkout and in an installed wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
_BUNDLED = _PACKAGE / "_bundled"
_ROOT = _BUNDLED if _BUNDLED.is_dir() else _PACKAGE.parent

MACROS = _ROOT / "sql" / "macros"
FIXTURES = _ROOT / "fixtures"
