"""The public interface as facts, a line for each subject. `python -m tests.contract.interface` records new ones.

It never drops a recorded fact: a program written against a release may rely on any of them.
"""

import ast
import dataclasses
import inspect
from pathlib import Path

import click

import duckevents
from duckevents import catalogue, cli
from duckevents.catalogue.spec import Like, OwnColumns
from duckevents.reports import Report

SNAPSHOT = Path(__file__).with_name("interface.txt")


def current():
    facts = {}
    for name, function in catalogue.functions().items():
        facts[f"{name} arguments"] = [
            f"{place}:{argument.name}" if argument.required else f"{argument.name}={argument.default!r}"
            for place, argument in enumerate(sorted(function.arguments, key=lambda argument: not argument.required))
        ]
        facts[f"{name} words"] = [
            f"{a.name}={word}" for a in function.arguments for word in getattr(a.kind, "words", ())
        ]
        facts[f"{name} columns"] = [
            f"{place}:{column.name} {'as input' if isinstance(column.type, Like | OwnColumns) else column.type}"
            for place, column in enumerate(getattr(function, "columns", ()))
        ]
        if source := getattr(function, "source", None):
            for role in source.roles:
                known = facts.setdefault(f"names of {role.name} in {function.run.split('.')[1]}", [])
                known += [name for name in (*role.names, *role.weak_names) if name not in known]
            facts[f"names of keys in {function.run.split('.')[1]}"] = list(source.key_names)
    context = click.Context(cli._duckevents)
    for name in cli._duckevents.list_commands(context):
        options = [p for p in cli._duckevents.get_command(context, name).params if isinstance(p, click.Option)]
        facts[f"duckevents {name}"] = ["a command", *(flag for option in options for flag in option.opts)]
    facts["Python names"] = list(duckevents.__all__)
    for name in duckevents.__all__:
        if inspect.isfunction(function := getattr(duckevents, name)):
            facts[f"Python {name}"] = _parameters(ast.parse(inspect.getsource(function)).body[0])
    # Read as text, since importing it needs PySpark.
    spark = ast.parse(Path(duckevents.__file__).with_name("spark.py").read_text("utf-8"))
    facts["Python spark.apply"] = _parameters(next(node for node in spark.body if getattr(node, "name", "") == "apply"))
    facts["Python Report"] = [
        *(field.name for field in dataclasses.fields(Report)),
        *(n for n in vars(Report) if n[0] != "_"),
    ]
    return {subject: listed for subject, listed in facts.items() if listed}


def _parameters(function):
    given = function.args
    positional = [*given.posonlyargs, *given.args]
    defaults = [*[None] * (len(positional) - len(given.defaults)), *given.defaults, *given.kw_defaults]
    names = [*(f"{place}:{p.arg}" for place, p in enumerate(positional)), *(p.arg for p in given.kwonlyargs)]
    listed = [name + (f"={ast.unparse(d)}" if d else "") for name, d in zip(names, defaults, strict=True)]
    return listed + ["*"] * bool(given.vararg) + ["**"] * bool(given.kwarg)


def recorded():
    lines = (line.split(": ", 1) for line in SNAPSHOT.read_text("utf-8").splitlines())
    return {subject: listed.split(" | ") for subject, listed in lines}


def lacking(these, those):
    """The facts of `these` that are not among `those`."""
    return [
        (subject, fact) for subject, listed in these.items() for fact in listed if fact not in those.get(subject, ())
    ]


if __name__ == "__main__":
    merged = recorded()
    for subject, fact in lacking(current(), recorded()):
        merged.setdefault(subject, []).append(fact)
    SNAPSHOT.write_text("".join(f"{subject}: {' | '.join(merged[subject])}\n" for subject in sorted(merged)), "utf-8")
