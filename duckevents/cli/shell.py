"""The SQL shell."""

import difflib
import os
import re
import shlex
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import duckdb
from click.core import ParameterSource
from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent

import duckevents
from duckevents import catalogue
from duckevents.catalogue.listing import default_text
from duckevents.cli import flags, inputs, messages, outputs, statements
from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier
from duckevents_udfs.data.errors import UsageError

_COMMANDS = {
    ".functions": "list the functions",
    ".tables": "list the tables",
    ".load": "NAME FILE... [FLAGS]: read files into a temporary table; .help .load lists the flags",
    ".format": f"{'|'.join(outputs.PRINTED)}: how results are printed",
    ".help": "[FUNCTION]: show this, or a function's arguments and columns",
    ".quit": "leave, as Ctrl-D does",
}
_OWN = f"NOT starts_with(table_name, '{INTERNAL}') AND NOT starts_with(table_catalog, '{INTERNAL}')"
_LISTINGS = {
    ".functions": "SELECT name, summary FROM duckevents_functions()",
    ".tables": f"SELECT table_name, table_type FROM information_schema.tables WHERE {_OWN} ORDER BY ALL",
}
_LOAD = flags.Command(
    ".load",
    params=[click.Argument(["name"]), click.Argument(["files"], nargs=-1, required=True), *inputs.flags()],
    help="Read files into the temporary table NAME.",
    add_help_option=False,
)


class Names(Completer):
    """Completes the arguments of the call under the cursor, then tables, columns, functions and keywords."""

    def __init__(self, con: duckdb.DuckDBPyConnection) -> None:
        self.con = con
        words = con.execute("SELECT upper(keyword_name) FROM duckdb_keywords()").fetchall()
        self.keywords = [word for (word,) in words]
        self.names: list[str] = []

    def refresh(self) -> None:
        """Read the names of tables and columns again."""
        # A transaction that has failed answers nothing until it is rolled back.
        with suppress(duckdb.Error):
            listed = self.con.execute(f"""
                SELECT DISTINCT unnest([table_name, column_name]) FROM information_schema.columns
                WHERE {_OWN} ORDER BY ALL
            """).fetchall()
            self.names = [name for (name,) in listed]

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        """The commands, arguments, names, functions and keywords that start with the word before the cursor."""
        before = document.text_before_cursor
        if re.fullmatch(r"\.\w*", before):
            word = before
            choices = {command: command for command in _COMMANDS}
        else:
            word = re.split(r"\W", before)[-1]
            arguments = _arguments_at(before)
            choices = {f"{name} =>": f"{name} => " for name in arguments}
            choices |= {name: name if name.isidentifier() else identifier(name) for name in self.names}
            choices |= {name: f"{name}(" for name in catalogue.functions()}
            choices |= {keyword: keyword for keyword in self.keywords if word and not arguments}
        for shown, text in choices.items():
            if shown.lower().startswith(word.lower()):
                yield Completion(text, -len(word), messages.printable(shown))


def _arguments_at(before: str) -> list[str]:
    """The optional arguments of the innermost call that is still open."""
    calls: list[str] = []
    for name, bracket in re.findall(r"(\w*)\s*([()])", re.sub(r"'[^']*'", "", before)):
        calls = [*calls, name.lower()] if bracket == "(" else calls[:-1]
    function = catalogue.functions().get(calls[-1]) if calls else None
    return [argument.name for argument in function.arguments if not argument.required] if function else []


def _help(name: str) -> str:
    """What `.help NAME` prints about a function or a command."""
    command = f".{name.removeprefix('.')}"
    if command == ".load":
        return _LOAD.get_help(click.Context(_LOAD, info_name=command))
    if command in _COMMANDS:
        return f"{command:<12}{_COMMANDS[command]}"
    function = catalogue.functions().get(name)
    if function is None:
        close = difflib.get_close_matches(name, catalogue.functions(), n=1)
        raise UsageError(f"there is no function {name}. Type {f'.help {close[0]}' if close else '.functions'}.")
    lines = [_entry(function.name, function.summary), "", "Arguments:"]
    for argument in function.arguments:
        default = default_text(argument)
        lines.append(_entry(f"  {argument.name}", f"{argument.help} Default: {default}." if default else argument.help))
    if columns := getattr(function, "columns", ()):
        lines += ["", "Result columns:", *(_entry(f"  {column.name}", column.help) for column in columns)]
    return "\n".join([*lines, "", "Example:", f"  {function.example};"])


def _entry(name: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=f"{name:<19} ", subsequent_indent=" " * 20) or name


def _history() -> History:
    try:
        path = Path(os.environ.get("DUCKEVENTS_HISTORY") or Path.home() / ".duckevents_history")
        # Queries can hold private values.
        path.touch(0o600)
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return FileHistory(path)


def _enter(event: KeyPressEvent) -> None:
    buffer = event.current_buffer
    text = buffer.text.strip()
    if not text or text.startswith(".") or text.lower() in ("exit", "quit") or statements.is_complete(text):
        buffer.validate_and_handle()
    else:
        buffer.insert_text("\n")


class Shell:
    """Reads queries and dot commands from a terminal. `given` are the flags of `duckevents sql`."""

    def __init__(self, con: duckdb.DuckDBPyConnection, given: Mapping[str, Any]) -> None:
        self.con = con
        self.given = dict(given)

    def run(self) -> None:
        """Prompt until the user leaves."""
        keys = KeyBindings()
        names = Names(self.con)
        keys.add("enter")(_enter)
        prompt: PromptSession[str] = PromptSession(
            "duckevents> ",
            multiline=True,
            prompt_continuation="       ...> ",
            history=_history(),
            completer=names,
            complete_while_typing=False,
            key_bindings=keys,
        )
        print(f"duckevents {duckevents.__version__} on DuckDB {duckdb.__version__}. End a query with ; or type .help")
        while True:
            try:
                names.refresh()
                text = prompt.prompt().strip()
            except KeyboardInterrupt:
                continue
            except EOFError:
                return
            if text.lower().rstrip(";") in (".quit", ".exit", "quit", "exit"):
                return
            try:
                self._obey(text)
            except (Exception, KeyboardInterrupt) as error:
                messages.say(messages.describe(error))

    def _load(self, words: list[str]) -> None:
        """Flags that the line does not give are those that the shell was started with."""
        try:
            context = _LOAD.make_context(".load", words)
        except click.UsageError as error:
            raise UsageError(f"{error.format_message()} Type .help .load for the flags.") from None
        typed = {
            name: value
            for name, value in context.params.items()
            if context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        }
        inputs.read(self.con, typed["files"], typed["name"], self.given | typed, keep_open=False)

    def _obey(self, text: str) -> None:
        if not text.startswith("."):
            for result in statements.results(self.con, text, self.given["quiet"]):
                outputs.Output(self.given, "result").write(self.con, result)
            return
        try:
            command, *words = shlex.split(text.rstrip(";"), posix=os.name != "nt")
        except ValueError:
            raise UsageError("a quote is not closed. Close it.") from None
        if command in _LISTINGS:
            self._obey(_LISTINGS[command])
        elif command == ".load" and len(words) >= 2:
            self._load(words)
        elif command == ".format" and len(words) == 1 and words[0] in outputs.PRINTED:
            self.given["format"] = words[0]
        elif command == ".help" and words:
            print(_help(words[0].lower().removesuffix("()")))
        elif command == ".help":
            print("\n".join(f"{name:<12}{meaning}" for name, meaning in _COMMANDS.items()))
            print("Tab completes names. Up recalls earlier queries, and Ctrl-R searches them.")
        elif command in _COMMANDS:
            raise UsageError(f"write {command} {_COMMANDS[command]}.")
        else:
            raise UsageError(f"there is no command {command}. Use one of {', '.join(_COMMANDS)}.")
