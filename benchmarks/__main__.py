"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all of them, and prints Markdown."""

import importlib
import pkgutil
import sys

import benchmarks
from benchmarks import harness

print(harness.machine())
for name in sys.argv[1:] or [found.name for found in pkgutil.iter_modules(benchmarks.__path__)]:
    if name != "__main__" and (main := getattr(importlib.import_module(f"benchmarks.{name}"), "main", None)):
        print(f"\n## {name}", flush=True)
        main()
