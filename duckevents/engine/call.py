"""One call of a table function: its arguments, checked against the catalogue."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from duckevents import catalogue
from duckevents.catalogue.kinds import ValueColumns
from duckevents.catalogue.spec import DIMENSIONS, SOURCE, Argument, TableFunction, TableName
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.metric import Metric

STACKED_KEY = "column_name"
STACKED_VALUE = "value"

RAW_VALUE = "_duckevents_raw_value"
"""The value column of a source with dimensions. If there is none it is `true`, whose sum counts the rows."""
_SUM_OF_VALUES = Metric("sum of values", "total", True, f"sum({RAW_VALUE})")


@dataclass(frozen=True, eq=False)
class Call:
    """`text` is the call as JSON. It travels through the query, so the UDFs need keep no state.

    `stacked` are the value columns of a wide source. `options` describe the source once they are stacked.
    With `from_cells`, the source's rows are those of `reduction.cells`, and each stands for many.
    """

    function: TableFunction
    options: Options
    text: str
    stacked: tuple[str, ...] = ()
    from_cells: bool = False

    @property
    def tables(self) -> dict[str, TableName]:
        """The kinds of the table arguments that were given, the source aside."""
        return {name: kind for name, kind, _ in self._given_tables() if name != SOURCE.name}

    def relation(self, table: str) -> str:
        """The name or the query that was given for the source, or for one of `tables`."""
        return next(text for name, _, text in self._given_tables() if name == table)

    def _given_tables(self) -> Iterator[tuple[str, TableName, str]]:
        for argument in self.function.arguments:
            if isinstance(argument.kind, TableName) and (value := getattr(self.options, argument.name)) is not None:
                for name, text in argument.kind.tables(argument.name, value).items():
                    yield name, argument.kind, text

    @property
    def metric(self) -> Metric | None:
        """What DuckDB reduces the source's rows to, if it does."""
        return getattr(self.options, "metric", None)

    @property
    def dimensions(self) -> tuple[str, ...]:
        """The columns whose values divide each series into leaves, if the function takes any."""
        return tuple({name.lower(): name for name in getattr(self.options, DIMENSIONS.name, ())}.values())

    @property
    def joint(self) -> bool:
        """Whether the method must see all series at once."""
        return self.function.joint(self.options)


def encode(name: str, arguments: dict[str, Any]) -> str:
    """The text of a call of the function `name`. An argument that is None counts as not given."""
    return json.dumps([name, {key: value for key, value in arguments.items() if value is not None}])


@lru_cache(256)
def decode(text: str) -> Call:
    """The call that `encode` wrote, with its defaults filled in. Raises UsageError if an argument is wrong."""
    name, given = json.loads(text)
    function = catalogue.table_functions().get(name)
    if function is None:
        raise UsageError("this version of duckevents has no such function. Upgrade duckevents.")
    known = {argument.name for argument in function.arguments}
    if unknown := sorted(given.keys() - known):
        raise UsageError(no_such_argument(unknown[0], sorted(known)))
    values = {argument.name: _parse(argument, given.get(argument.name)) for argument in function.arguments}
    if values.get("metric"):
        _check_metric(values)
    elif DIMENSIONS.argument in values:
        values["metric"] = _SUM_OF_VALUES
    if values.get("metric"):
        values["by"] = values["by"] or ()  # raw rows have many columns, and none is taken for a key by its name
    stacked: tuple[str, ...] = ()
    for argument in function.arguments:
        if isinstance(argument.kind, ValueColumns) and isinstance(values[argument.name], tuple):
            stacked = values[argument.name]
            values[argument.name] = STACKED_VALUE
            if values["by"] is not None or not (function.source and function.source.key_names):
                values["by"] = (*(values["by"] or ()), STACKED_KEY)
    options = Options(given=frozenset(given), **values)
    function.check(options)
    return Call(function, options, text, stacked)


def _check_metric(values: dict[str, Any]) -> None:
    if values["every"] is None:
        raise UsageError("metric needs the width of its bins. Pass every => '1 day', or another width.")
    for name in ("value_col", "exposure_col"):
        if values.get(name) is not None:
            raise UsageError(
                f"metric and {name} both say what to measure. Leave out {name}: "
                "a metric can be a sum, as in 'sum(errors)', or a ratio, as in 'sum(errors) / sum(requests)'."
            )


def no_such_argument(name: str, known: Sequence[str]) -> str:
    """What to tell a user who passes this name, with the nearest of the `known` ones if it looks like a slip."""
    nearest = get_close_matches(name.lower(), known, n=1)
    guess = f" Did you mean {nearest[0]}?" if nearest else ""
    return f"there is no argument {name}.{guess} Use {', '.join(known)}."


def _parse(argument: Argument, value: Any) -> Any:
    if value is None:
        if argument.required:
            raise UsageError(f"{argument.name} is required. Give {argument.kind.label}.")
        return None if argument.default is None else argument.kind.parse(argument.default)
    try:
        return argument.kind.parse(value)
    except (ValueError, OverflowError):
        raise UsageError(f"{argument.name} => {value!r} is not valid. Give {argument.kind.label}.") from None
