"""Every SQL function, declared once. A module here adds its own by defining `FUNCTIONS`."""

import importlib
import pkgutil
from functools import cache

from duckevents.catalogue.spec import Function, TableFunction


@cache
def functions() -> dict[str, Function]:
    """Every function of the catalogue, by name: the FUNCTIONS of each module in this package."""
    modules = (importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))
    return {function.name: function for module in modules for function in getattr(module, "FUNCTIONS", ())}


def table_functions() -> dict[str, TableFunction]:
    """The functions that run a kernel over series: neither scalar nor plain SQL."""
    return {name: function for name, function in functions().items() if isinstance(function, TableFunction)}
