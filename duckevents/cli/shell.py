"""The SQL shell."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb
from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent

import duckevents
from duckevents import catalogue
from duckevents.cli import inputs, messages, outputs, statements
from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier
from duckevents_udfs.data.errors import UsageError

_COMMANDS = {
    ".functions": "list the functions",
    ".tables": "list the tables",
    ".load": "NAME FILE: read a file into a temporary table",
    ".format": f"{'|'.join(outputs.PRINTED)}: how results are printed",
    ".help": "show this",
    ".quit": "leave, as Ctrl-D does",
}
_OWN = f"NOT starts_with(table_name, '{INTERNAL}') AND NOT starts_with(table_catalog, '{INTERNAL}')"
_LISTINGS = {
    ".functions": "SELECT name, summary FROM duckevents_functions()",
    ".tables": f"SELECT table_name, table_type FROM information_schema.tables WHERE {_OWN} ORDER BY ALL",
}


class Names(Completer):
    """Completes the arguments of the call under the cursor, then tables, columns, functions and keywords."""

    def __init__(self, con: duckdb.DuckDBPyConnection) -> None:
        self.con = con
        words = con.execute("SELECT upper(keyword_name) FROM duckdb_keywords()").fetchall()
        self.keywords = [word for (word,) in words]
        self.names: list[str] = []

    def refresh(self) -> None:
        # A transaction that has failed answers nothing until it is rolled back.
        with suppress(duckdb.Error):
            listed = self.con.execute(f"""
                SELECT DISTINCT unnest([table_name, column_name]) FROM information_schema.columns
                WHERE {_OWN} ORDER BY ALL
            """).fetchall()
            self.names = [name for (name,) in listed]

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        before = document.text_before_cursor
        if re.fullmatch(r"\.\w*", before):
            word, choices = before, {command: command for command in _COMMANDS}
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
    def __init__(self, con: duckdb.DuckDBPyConnection, given: Mapping[str, Any]) -> None:
        self.con = con
        self.given = dict(given)

    def run(self) -> None:
        keys, names = KeyBindings(), Names(self.con)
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
        elif command == ".load" and len(words) == 2:
            inputs.read(self.con, words[1:], words[0], self.given)
        elif command == ".format" and len(words) == 1 and words[0] in outputs.PRINTED:
            self.given["format"] = words[0]
        elif command == ".help":
            print("\n".join(f"{name:<12}{meaning}" for name, meaning in _COMMANDS.items()))
            print("Tab completes names. Up recalls earlier queries, and Ctrl-R searches them.")
        elif command in _COMMANDS:
            raise UsageError(f"write {command} {_COMMANDS[command]}.")
        else:
            raise UsageError(f"there is no command {command}. Use one of {', '.join(_COMMANDS)}.")
