"""The parts of a catalogue entry."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from duckevents.catalogue.kinds import CheckName, Choice, ColumnName, Integer, Kind, ListOf, Text, ValueColumns
from duckevents_udfs.data.checks.findings import NAMES, Content
from duckevents_udfs.data.side_tables import items

if TYPE_CHECKING:
    from duckevents_udfs.data.batch import Options


@dataclass(frozen=True)
class Argument:
    """A named argument. NULL means its default; a default of None means "not set".

    Required arguments come first, and only they are given by position.
    """

    name: str
    kind: Kind
    default: Any
    help: str
    required: bool = False


@dataclass(frozen=True)
class Role:
    """A job that one column does, named by `argument` or recognised from `names`.

    `weak_names` count only when no column has one of `names`. With `many` the argument names a list of columns,
    none is ever recognised, and `Table.role_names` gives a role for each.
    """

    name: str
    argument: str | None
    help: str
    names: tuple[str, ...]
    weak_names: tuple[str, ...] = ()
    required: bool = True
    many: bool = False

    @property
    def kind(self) -> Kind:
        """That of its argument. Several columns of values are stacked, each as a series."""
        if self.many:
            return ListOf(ColumnName())
        return ValueColumns() if self.name in ("value", "weight") else ColumnName()


@dataclass(frozen=True)
class Source:
    """What a function reads from its first argument.

    With no `key_names`, `by` is never guessed. With some, a column that has no role and is not `ignored`
    is checked, and is an error if it looks as though it separates series; `key_settles` drops that check
    once a key is recognised. Columns that start with `true_`, the simulators' truth, are always ignored.
    `content` chooses the input checks that run before the method.
    """

    roles: tuple[Role, ...]
    key_names: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    key_settles: bool = False
    content: Content | None = None


@dataclass(frozen=True)
class TableName(Text):
    """The kind of an argument that names another table. The method gets all of its rows and columns."""

    roles: tuple[Role, ...] = ()
    label = "the name of a table, view, CTE, data frame or file, or the text of a query"

    def names_table(self, value: object) -> bool:
        """Whether this value of the argument stands for a table."""
        return True

    def tables(self, argument: str, value: object) -> dict[str, Any]:
        """The tables that a value of this argument gives, each under the name that the method knows it by."""
        return {argument: value} if self.names_table(value) else {}

    def renamed(self, argument: str, value: object, names: Mapping[str, str]) -> Any:
        """The value with these names in place of its `tables`."""
        return names.get(argument, value)


@dataclass(frozen=True)
class CountryOrTable(TableName):
    """The kind of `holidays`. The planner cannot ask whether a table exists, so the spelling decides."""

    label = "a country such as 'US' or 'AU-VIC', a table of dates, or a list of those"

    def parse(self, value: Any) -> Any:
        """Gives one name, a tuple of several, or None for an empty list."""
        names = tuple(dict.fromkeys(ListOf(Text()).parse(value)))
        return names[0] if len(names) == 1 else names or None

    def tables(self, argument: str, value: object) -> dict[str, Any]:
        return {name: item for name, item in items(argument, value).items() if self.names_table(item)}

    def renamed(self, argument: str, value: object, names: Mapping[str, str]) -> Any:
        given = [names.get(name, item) for name, item in items(argument, value).items()]
        return given if isinstance(value, list | tuple) else given[0]

    def names_table(self, value: object) -> bool:
        """A country is two letters, or letters from a capital on, with perhaps a region after a hyphen."""
        if not isinstance(value, str) or re.search(r"(?i)holiday|^from\s", value):
            return True
        return re.fullmatch(r"([a-z]{2}|[A-Z][A-Za-z ]+)(-[\w ]+)?", value) is None


@dataclass(frozen=True)
class ModelName(TableName):
    """The kind of `model`: a result of the function `fitted_by`. Each series gets the rows with its key.

    With `keeps_silent`, a series that is in the model but not in the source reaches the method too, with no rows.
    """

    fitted_by: str = ""
    keeps_silent: bool = False


TIME = "TIME_AXIS"
"""The type of a result column that takes the kind of the input's time column."""


@dataclass(frozen=True)
class Like:
    """The type of a result column that repeats an input column, such as a location key.

    The method returns it as `stored`. It then takes the name and type of the column with that role, in
    the argument `table` if that is given and else in the source, and is left out if there is none. With
    `many` it is a list of such values, under the result column's own name.
    """

    role: str
    table: str | None = None
    stored: str = "VARCHAR"
    many: bool = False


@dataclass(frozen=True)
class OwnColumns:
    """The type of a result column that stands for all the columns of the required argument `table`.

    The method returns the numbers of rows of that table, from 0. Their columns keep their names and types. One that
    has the name of a `by` column is left out, since the result starts with that.
    """

    table: str


@dataclass(frozen=True)
class Column:
    """A result column. Its type is the name of an SQL type, `TIME`, a `Like` or `OwnColumns`.

    A BIGINT that is an `amount` becomes DOUBLE if the source's value column can hold decimals, and for any `metric`
    but a total of whole numbers.
    """

    name: str
    type: str | Like | OwnColumns
    help: str
    amount: bool = False

    @property
    def named(self) -> bool:
        """Whether the result has it under this name, rather than under those of an input's columns."""
        return self.type.many if isinstance(self.type, Like) else not isinstance(self.type, OwnColumns)


SOURCE = Argument("source", TableName(), None, "The input rows.", required=True)
BY = Argument("by", ListOf(ColumnName()), None, "The columns that separate series; [] for a single series.")
DIMENSIONS = Role("dimensions", "dimensions", "The columns whose values make the segments.", (), many=True)
"""A source with this role is always reduced by a metric, to a row for each leaf: see `engine/reduction.py`."""
ON_ERROR = Argument("on_error", Choice("raise", "skip"), "raise", "'skip' warns about an invalid series and goes on.")
SKIP_CHECKS = Argument(
    "skip_checks", ListOf(CheckName("all", *NAMES)), None, "Input checks not to run, as their warnings name them."
)
SEED = Argument("seed", Integer(0, 2**63 - 1), 0, "Seeds the random numbers.")


@dataclass(frozen=True, kw_only=True, eq=False)
class TableFunction:
    """A table function that runs `run`, a "module:function" taking a Batch and returning Results.

    `source`, `by`, `on_error` and the roles' arguments come from `source`; `options` are the rest, but for
    those that are `leading`, and come before the source.
    `joint` says whether a call must see all series at once. Without `keyed` the result has no key columns,
    and the method returns one group of rows. `check` raises UsageError for arguments that clash.

    `across` is a second stage, a "module:function" called as `f(rows, options, warn)`. Once `run` has seen every
    series, it gets all their result rows as a dict of Arrow arrays, in the order of the keys, and returns the columns
    that it replaces, at the same length. `run` may leave those out. It is not called if there are no rows.

    `rehearsals` are small queries for `duckevents compile`. They reach any kernel that the example does not, either as
    it stands or with one of its choices changed.
    """

    name: str
    summary: str
    example: str
    source: Source | None
    options: tuple[Argument, ...]
    columns: tuple[Column, ...]
    run: str
    leading: tuple[Argument, ...] = ()
    across: str | None = None
    joint: Callable[["Options"], bool] = lambda options: False
    keyed: bool = True
    check: Callable[["Options"], None] = lambda options: None
    rehearsals: tuple[str, ...] = ()

    @cached_property
    def arguments(self) -> tuple[Argument, ...]:
        """Every argument, in the order of the macro's parameters."""
        if self.source is None:
            return self.options
        columns = [Argument(role.argument, role.kind, None, role.help) for role in self.source.roles if role.argument]
        checks = [SKIP_CHECKS] if self.source.content else []
        return (*self.leading, SOURCE, *self.options, BY, *columns, ON_ERROR, *checks)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScalarFunction:
    """A vectorised function. `run` maps float64 arrays to one, with NaN for NULL both ways."""

    name: str
    summary: str
    example: str
    arguments: tuple[Argument, ...]
    run: str


@dataclass(frozen=True, kw_only=True, eq=False)
class SqlFunction:
    """A table macro in plain SQL. Its body is sql/macros/<name>.sql unless `body` writes it.

    In the body, `{relation:events}` becomes an expression for the text that reads the table argument `events`.
    """

    name: str
    summary: str
    example: str
    arguments: tuple[Argument, ...]
    columns: tuple[Column, ...]
    body: Callable[[], str] | None = None


Function = TableFunction | ScalarFunction | SqlFunction
