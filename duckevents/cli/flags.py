"""Flags in titled groups, and lists as they are typed in a shell."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import click


class Flag(click.Option):
    """An option that the help lists under the heading `group`."""

    def __init__(self, spellings: Sequence[str], group: str, **settings: Any) -> None:
        super().__init__(spellings, **settings)
        self.group = group

    def get_help_extra(self, ctx: click.Context) -> Any:
        """Ranges that only guard against typos would clutter the help."""
        return {}


class Command(click.Command):
    """Its help lists flags under the titles of their groups."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the help's flags, a section for each group."""
        groups = defaultdict(list)
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups[getattr(parameter, "group", "Running")].append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


def running() -> list[click.Parameter]:
    """The flags that say how a command runs, and not what it gives."""
    return [
        Flag(["--threads"], "Running", type=click.IntRange(1, 1024), metavar="N", help="By default, one a core."),
        Flag(["-q", "--quiet"], "Running", is_flag=True, help="Show no progress. Warnings are still shown."),
    ]


def split_list(values: Iterable[str]) -> list[str]:
    """Items come between commas, or from a repeated flag. '' and [] are empty; double quotes protect a comma."""
    items = []
    for value in values:
        bracketed = value.startswith("[") and value.endswith("]")
        text = (value[1:-1] if bracketed else value).replace("\n", " ")
        quote = "'" if bracketed and "'" in text else '"'
        items += [item.strip() for item in next(csv.reader([text], skipinitialspace=True, quotechar=quote), [])]
    return items
