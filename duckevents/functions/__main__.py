"""`python -m duckevents.functions` rewrites stubs.pyi from the catalogue. `make generated` runs it."""

from pathlib import Path

from duckevents import functions
from duckevents.functions import description

Path(__file__).with_name("stubs.pyi").write_text(description.stubs(functions.entries().values()), "utf-8")
