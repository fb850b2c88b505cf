"""Fails if an installed wheel has to compile anything for the examples of the reference."""

import sys
import warnings

import duckevents
from duckevents import catalogue
from duckevents_udfs.runtime import jit

warnings.simplefilter("ignore", duckevents.DuckEventsWarning)
con = duckevents.connect()
for function in catalogue.functions().values():
    con.execute(function.example).fetchall()
if compiled := [kernel.__qualname__ for kernel in jit.KERNELS if kernel.stats.cache_misses]:
    sys.exit(f"The wheel lacks these kernels: {', '.join(compiled)}")
