"""Reaches the kernels the way users do, with small queries made from the catalogue.

numba compiles a kernel for the types that it is called with, so nothing short of a call says what to compile.
"""

import os
import re
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing import get_context

import duckdb

from duckevents import catalogue
from duckevents.catalogue.kinds import Flag
from duckevents.catalogue.spec import ModelName, SqlFunction, TableFunction
from duckevents.connection import connect
from duckevents.engine.quoting import identifier, literal

_TOKEN = re.compile(r"'[^']*'|\$\$.*?\$\$|[][(),]", re.DOTALL)


def methods() -> dict[str, list[str]]:
    """The names of the functions of each method. Methods share few kernels, so they can compile side by side."""
    found = defaultdict(list)
    for name, function in catalogue.functions().items():
        if not isinstance(function, SqlFunction):
            found[function.run.split(".")[1]].append(name)
    return dict(found)


def rehearse_apart(names: Sequence[str], processes: int | None = None) -> Iterator[tuple[str, float]]:
    """Rehearse these methods in new processes, by default one a core. Gives each with its seconds, as it ends."""
    # numba compiles on one thread at a time.
    with ProcessPoolExecutor(min(processes or os.cpu_count() or 1, len(names)), get_context("spawn")) as pool:
        running = {pool.submit(rehearse, name): name for name in names}
        for done in as_completed(running):
            yield running[done], done.result()


def rehearse(method: str) -> float:
    """Run a method's functions in every mode, and give the seconds that it took."""
    start = time.perf_counter()
    with connect() as con, warnings.catch_warnings(action="ignore"):
        con.execute("SET enable_progress_bar = false").fetchall()
        for name in methods()[method]:
            function = catalogue.functions()[name]
            con.execute(function.example).fetchall()
            if not isinstance(function, TableFunction):
                continue
            for query in function.rehearsals:
                con.execute(query).fetchall()
            for query in variations(function):
                # Not every mode suits the example's data and its other arguments.
                with suppress(duckdb.InvalidInputException):
                    con.execute(query).fetchall()
    return time.perf_counter() - start


def variations(function: TableFunction) -> Iterator[str]:
    """The function's example with one argument changed: to each of its words, to true and false, or to a model."""
    before, given, after = _split_call(function)
    for argument in function.options:
        kind = argument.kind
        values = [literal(word) for word in getattr(kind, "words", ()) if word != argument.default]
        others = [text for text in given if text.partition("=>")[0].strip(' "') != argument.name]
        if isinstance(kind, Flag):
            values = [str(flag) for flag in (True, False) if flag is not argument.default]
        elif isinstance(kind, ModelName) and kind.fitted_by != function.name:
            values = [literal(f"FROM {kind.fitted_by}({given[0]})")]
            others = given[:1]  # the rest may clash with a model
        for value in values:
            yield f"{before}{', '.join([*others, f'{identifier(argument.name)} => {value}'])}{after}"


def _split_call(function: TableFunction) -> tuple[str, list[str], str]:
    """The text of the example before the function's arguments, each of those, and the text after them."""
    text = function.example
    opening = start = text.rindex(f"{function.name}(") + len(function.name) + 1
    arguments = []
    depth = 0
    for token in _TOKEN.finditer(text, opening):
        if depth == 0 and token[0] in (",", ")"):
            arguments.append(text[start : token.start()].strip())
            start = token.end()
            if token[0] == ")":
                break
        depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
    return text[:opening], [argument for argument in arguments if argument], text[start - 1 :]
