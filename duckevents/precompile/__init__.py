"""Compiles every kernel ahead of its first use, for `duckevents compile` and for the wheel."""
