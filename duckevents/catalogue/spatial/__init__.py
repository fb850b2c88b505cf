"""Counts in space and time."""

from duckevents.catalogue.spatial import kulldorff, mbss

FUNCTIONS = (*mbss.FUNCTIONS, *kulldorff.FUNCTIONS)
