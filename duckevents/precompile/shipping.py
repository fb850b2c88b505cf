"""Compiles the kernels for any common processor, and collects them as runtime/shipped.py reads them."""

import importlib
import os
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckevents_udfs
from duckevents.precompile import rehearsal
from duckevents_udfs.runtime import jit, numba_internals, shipped


def ship(folder: Path) -> None:
    """Write every kernel into `folder`, and print any that no rehearsal reaches.

    They pass through numba's cache, so with the same NUMBA_CACHE_DIR a second build compiles only what has changed.
    """
    os.environ.update(shipped.PORTABLE)  # numba reads these on import, so only new processes follow them
    for method, seconds in rehearsal.rehearse_apart(list(rehearsal.methods())):
        print(f"{method}: {seconds:.0f} s", flush=True)
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        missing = process.submit(_collect, folder).result()
    if missing:
        print(f"Not shipped, as no example or rehearsal in the catalogue calls them: {', '.join(missing)}")


def _collect(folder: Path) -> list[str]:
    # Two processes that save a shared kernel at once can each lose the other's entry. This puts those back.
    for method in rehearsal.methods():
        rehearsal.rehearse(method)
    for module in pkgutil.walk_packages(duckevents_udfs.__path__, f"{duckevents_udfs.__name__}."):
        importlib.import_module(module.name)
    folder.mkdir(parents=True, exist_ok=True)
    missing = []
    for kernel in jit.KERNELS:
        forms = list(numba_internals.cached_code(kernel))
        for identity, code in forms:
            shipped.write(folder, identity, code)
        if not forms:
            missing.append(f"{kernel.__module__.partition('.')[2]}.{kernel.__name__}")
    return missing
