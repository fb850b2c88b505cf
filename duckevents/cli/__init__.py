"""The `duckevents` command."""

import difflib
import gc
import io
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

import duckevents
from duckevents import catalogue
from duckevents.catalogue.spec import ScalarFunction
from duckevents.cli import functions, installation, messages, tools

_EXAMPLES = """\b
Examples:
  duckevents demo
  duckevents mmpp_detect counts.csv --by door --period week
  duckevents subset_scan orders.csv --dimensions region,product
  duckevents rank_scan 'curves/*.dat' --by filename -o events.parquet
  duckevents mmpp_detect --help"""


class _Commands(click.Group):
    """The tools, then a command for each table function, which is built only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        listed = catalogue.functions().items()
        return [*self.commands, *(name for name, function in listed if not isinstance(function, ScalarFunction))]

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        function = catalogue.functions().get(name.replace("-", "_"))
        if function is None:
            return self.commands.get(name)
        if isinstance(function, ScalarFunction):
            raise click.UsageError(
                f'{name} is a scalar function. Call it in SQL: duckevents sql -c "{function.example}"'
            )
        return functions.command(function)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if not ctx.resilient_parsing and not args[0].startswith("-") and self.get_command(ctx, args[0]) is None:
            close = difflib.get_close_matches(args[0], self.list_commands(ctx))
            hint = f" Did you mean {' or '.join(close)}?" if close else ""
            raise click.UsageError(f"there is no command {args[0]}.{hint}")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    commands=[tools.demo, tools.read, tools.sql, installation.extension, installation.compile_ahead],
    epilog=_EXAMPLES,
    invoke_without_command=True,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 120,
        "token_normalize_func": lambda token: token.replace("_", "-"),
    },
)
@click.version_option(duckevents.__version__, message="duckevents %(version)s")
@click.pass_context
def _duckevents(ctx: click.Context) -> None:
    """Find events in counts, event times, clicks, light curves and maps of cases."""
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and give its exit status: 1 for a failure, 2 for bad flags, 130 for Ctrl-C."""
    try:
        with messages.plain_warnings():
            return _duckevents.main(list(arguments), "duckevents", standalone_mode=False) or 0
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        advice = f" See '{context.command_path} --help'." if context else ""
        messages.say(f"Error: {error.format_message()}{advice}")
        return error.exit_code
    except Exception as error:
        messages.say(messages.describe(error))
        return 130 if messages.is_interrupt(error) else 1


class _WithoutPandas:
    """PyArrow imports pandas wherever it is installed. No command uses it, and a short run would wait for it."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the command line does not load pandas", name=name)


def main() -> NoReturn:
    """Run the process's command line, and exit with its status."""
    sys.meta_path.insert(0, _WithoutPandas)
    # Importing numba makes many objects and no garbage, so looking for it often would only slow the start.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Results are UTF-8 in any locale, as the files that -o writes are.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    status = run(sys.argv[1:])
    # Nor need they be searched once more on the way out.
    gc.freeze()
    sys.exit(status)
