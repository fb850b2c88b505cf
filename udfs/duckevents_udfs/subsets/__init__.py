"""Incidents in a table of series, and the segments that they are in: a subset scan after Neill and Cooper."""
