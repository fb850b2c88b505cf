"""Building the file, and loading it where the environment is not as it was."""

import subprocess
import sys
import sysconfig

import pytest

from duckevents import cli
from duckevents.extension import building
from duckevents_udfs.data.errors import UsageError
from tests.conftest import ROOT
from tests.extension.conftest import Shell, values

COUNT = "SELECT count(*) FROM simulate_counts(weeks => 1)"


def test_command_writes_a_script_that_the_shell_starts_with(shell, tmp_path, capsys):
    assert cli.run(["extension", "--output", str(tmp_path / "new")]) == 0
    script = tmp_path / "new" / "duckevents.load.sql"
    assert f"-init {script}" in capsys.readouterr().out
    command = [shell.program, "-unsigned", "-jsonlines", "-init", script, tmp_path / "a.duckdb", "-c", COUNT]
    assert values(subprocess.check_output(command, text=True)) == [(168,)]


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [({"PATH": "", "CC": ""}, "needs a C compiler"), ({"CC": "absent"}, "CC names absent"), ({"CC": "false"}, "libc6")],
)
def test_missing_compiler_is_named(variables, remedy, extension, tmp_path, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(UsageError, match=remedy):
        building.build(tmp_path)
    assert not list(tmp_path.iterdir())


def test_missing_libpython_is_named(extension, tmp_path, monkeypatch):
    monkeypatch.setattr(sysconfig, "get_config_var", {"LDVERSION": "3.99"}.get)
    with pytest.raises(UsageError, match=r"apt install libpython3\.99"):
        building.build(tmp_path)


def interpreter_is_gone(monkeypatch, folder):
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    return "there is no"


def library_is_damaged(monkeypatch, folder):
    (folder / "libpython.so").write_text("not a library")
    monkeypatch.setattr(building, "_libpython", lambda: folder / "libpython.so")
    return "libpython.so"


def standard_library_is_empty(monkeypatch, folder):
    library = folder / "lib" / f"python{sysconfig.get_python_version()}"
    library.mkdir(parents=True)
    (library / "os.py").touch()
    (folder / "python").touch(0o755)
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    return "cannot start Python"


def package_is_broken(monkeypatch, folder):
    (folder / "duckevents.py").write_text("raise SystemExit('no more')")
    monkeypatch.setattr(building, "_search_path", lambda: [bytes(folder)])
    return "SystemExit: no more"


@pytest.mark.parametrize(
    "damage", [interpreter_is_gone, library_is_damaged, standard_library_is_empty, package_is_broken]
)
def test_broken_environment_is_an_error_and_the_shell_goes_on(damage, shell, tmp_path, monkeypatch):
    cause = damage(monkeypatch, tmp_path)
    file = building.build(tmp_path / "built")
    done = Shell(shell.program, file).run(f"LOAD '{file}';\nSELECT 7")
    assert cause in done.stderr
    assert done.stderr.count("Run `duckevents extension` again") == 2
    assert values(done.stdout) == [(7,)]


INSIDE_PYTHON = f"""
import signal, sys, duckdb
before = signal.getsignal(signal.SIGINT)
def connect():
    return duckdb.connect(config={{"allow_unsigned_extensions": True}}).execute("SET enable_progress_bar = false")
def load(con):
    con.load_extension(sys.argv[1])
    return con
loaded = load(connect())
import duckevents
for con in (loaded, duckevents.register(load(connect())), load(duckevents.register(connect()))):
    print(con.execute("{COUNT}").fetchall()[0][0])
print(signal.getsignal(signal.SIGINT) is before)
"""


@pytest.mark.sql
def test_loading_inside_python_works_beside_register(extension):
    printed = subprocess.check_output([sys.executable, "-c", INSIDE_PYTHON, extension], cwd=ROOT, text=True)
    assert printed.split() == ["168", "168", "168", "True"]


@pytest.mark.sql
def test_host_ends_normally_and_its_output_is_whole(shell):
    """With duckdb 1.5 in Python, a destructor needs the GIL at exit."""
    assert shell.rows("SELECT 7") == [(7,)]
