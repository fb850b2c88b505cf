"""The built extension, and the stock clients that load it.

The shell is that of the package duckdb-cli. DUCKEVENTS_SHELLS lists the paths of more, and DUCKEVENTS_NODE lists
folders in which `npm install @duckdb/node-api` was run.
"""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pytest

from duckevents.engine.quoting import literal
from duckevents.extension import building


def _listed(variable):
    return [path for path in os.environ.get(variable, "").split(os.pathsep) if path]


def _shells():
    package = find_spec("duckdb_cli")
    installed = [str(Path(package.origin).with_name("duckdb"))] if package else []
    return installed + _listed("DUCKEVENTS_SHELLS")


@dataclass
class Shell:
    program: str
    extension: Path

    def command(self, *arguments):
        return [self.program, "-unsigned", "-no-init", "-jsonlines", *map(str, arguments)]

    def run(self, script, *arguments, **variables):
        """LOAD, then a script whose errors do not end it."""
        text = f"LOAD {literal(str(self.extension))};\n{script};\n"
        environment = os.environ | variables
        return subprocess.run(self.command(*arguments), input=text, capture_output=True, text=True, env=environment)

    def rows(self, script, *arguments, **variables):
        done = self.run(script, *arguments, **variables)
        assert done.returncode == 0, done.stderr
        return values(done.stdout)


def values(lines):
    """The rows among what a shell printed. DuckDB 2.0 prints its own warnings there too."""
    return [tuple(json.loads(line).values()) for line in lines.splitlines() if line.startswith("{")]


@pytest.fixture(scope="session")
def extension(tmp_path_factory):
    if sys.platform == "win32" or not shutil.which("cc"):
        pytest.skip("the extension needs Linux or macOS, and a C compiler")
    return building.build(tmp_path_factory.mktemp("it's a föl%der"))


@pytest.fixture(params=_shells(), ids=lambda path: Path(path).parents[1].name)
def shell(request, extension):
    return Shell(request.param, extension)


@pytest.fixture(params=_listed("DUCKEVENTS_NODE"), ids=lambda path: Path(path).name)
def node(request):
    """Runs a JavaScript module where it can import the client, and gives what it prints as JSON."""

    def run(program, given):
        command = ["node", "--input-type=module", "-e", program, json.dumps(given)]
        return json.loads(subprocess.check_output(command, cwd=request.param, text=True, timeout=600))

    return run
