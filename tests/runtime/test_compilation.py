"""The kernels' cache on disk, in the places where installations differ."""

import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest

from duckevents_udfs.runtime import jit, numba_internals, shipped
from tests.conftest import ROOT

PROGRAM = """
import numpy as np
from duckevents_udfs.probe.caller import call
print(call(np.zeros(1)), sum(call.stats.cache_hits.values()))
"""
KERNEL = "from duckevents_udfs.runtime.jit import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"
QUERY = """
import duckevents
con = duckevents.connect()
con.execute("SET enable_progress_bar = false")
print(duckevents.__file__, con.execute("SELECT round(rank_sum_log10p(3, 2, 5), 9)").fetchall())
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with nothing compiled."""
    for folder in ("duckevents", "udfs", "sql"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__", "_kernels"))
    return tmp_path


def start(program, install, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    variables = {**inherited, "PYTHONPATH": str(install / "udfs"), **variables}
    return subprocess.Popen(
        [sys.executable, "-c", program], cwd=install, env=variables, stdout=subprocess.PIPE, text=True
    )


def answer(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return output.strip()


def test_two_processes_compile_at_once_and_a_third_reads_their_cache(install):
    expected = f"{install / 'duckevents' / '__init__.py'} [(-1.0,)]"
    assert [answer(process) for process in [start(QUERY, install), start(QUERY, install)]] == [expected] * 2
    written = {file: file.stat().st_mtime_ns for file in install.rglob("*.nbc")}
    assert written
    assert answer(start(QUERY, install)) == expected
    assert {file: file.stat().st_mtime_ns for file in install.rglob("*.nbc")} == written


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
@pytest.mark.parametrize("has_home", [True, False])
def test_read_only_installation(install, tmp_path_factory, has_home):
    folders = [install, *(path for path in install.rglob("*") if path.is_dir())]
    for folder in folders:
        (folder / "__pycache__").touch()  # a file in its place stops root too, who ignores permissions
        folder.chmod(0o555)
    home = tmp_path_factory.mktemp("home") if has_home else install / "__pycache__"
    try:
        assert answer(start(QUERY, install, HOME=str(home), XDG_CACHE_HOME=str(home / "cache"))).endswith("[(-1.0,)]")
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert not list(install.rglob("*.nbc"))
    assert any(home.rglob("*.nbc")) == has_home


@pytest.fixture
def probe(install):
    """Two kernels in that copy, one of which calls the other."""
    folder = install / "udfs" / "duckevents_udfs" / "probe"
    folder.mkdir()
    (folder / "caller.py").write_text(KERNEL.format("from .callee import inner", "call", "inner(x)"))
    (folder / "callee.py").write_text(KERNEL.format("", "inner", "x[0] + 1"))
    return folder


def test_upgrade_that_changes_only_a_callee_recompiles_its_caller(install, probe):
    assert [answer(start(PROGRAM, install)) for _ in range(2)] == ["1.0 0", "1.0 1"]
    (probe / "callee.py").write_text(KERNEL.format("", "inner", "x[0] + 20"))
    assert answer(start(PROGRAM, install)) == "20.0 0"


SHARED = """
from collections import namedtuple
import numpy as np
STEP, TABLE = 1.0, np.array([10.0])
Given = namedtuple("Given", "low high")
Made = namedtuple("Made", "first second")
def unused(): ...
"""


def test_only_edits_to_what_a_kernel_reads_recompile_it(install, probe):
    imports = "from . import shared\nfrom .shared import STEP, Given, Made\nTWICE = 2 * STEP"
    (probe / "caller.py").write_text(KERNEL.format(imports, "call", "x.low + TWICE + Made(shared.TABLE[0], 0.0).first"))
    program = PROGRAM.replace("import call", "import *").replace("np.zeros(1)", "Given(100, 200)")
    source = SHARED
    for old, new, expected in [
        ("", "", "112.0 0"),
        ("unused", "not_used", "112.0 1"),
        ("= 1.0", "= 2.0", "114.0 0"),
        ("10.0", "20.0", "124.0 0"),
        ("low high", "high low", "224.0 0"),
        ("first second", "second first", "204.0 0"),
    ]:
        source = source.replace(old, new)
        (probe / "shared.py").write_text(source)
        assert answer(start(program, install, PYTHONDONTWRITEBYTECODE="1")) == expected, new


def test_upgrade_that_renames_an_argument_type_recompiles(install, probe):
    program = "from duckevents_udfs.probe.caller import *; print(call({}(2)), sum(call.stats.cache_hits.values()))"
    for name in ("Old", "New"):
        definition = f"from collections import namedtuple\n{name} = namedtuple('{name}', 'value')"
        (probe / "caller.py").write_text(KERNEL.format(definition, "call", "x.value"))
        assert answer(start(program.format(name), install)) == "2 0"
    assert answer(start(program.format("New"), install)) == "2 1"


SHIP = f"""{PROGRAM}
from duckevents_udfs.runtime import jit, numba_internals, shipped
shipped.FOLDER.mkdir()
for kernel in jit.KERNELS:
    for identity, code in numba_internals.cached_code(kernel):
        shipped.write(shipped.FOLDER, identity, code)
"""
WITHOUT_AVX2 = """
from llvmlite import binding
features = binding.get_host_cpu_features()
features["avx2"] = False
binding.get_host_cpu_features = lambda: features
"""
OTHER_NUMBA = "import numba; numba.__version__ += '.1'"


def test_shipped_kernels_are_used_only_where_they_fit(install, probe, tmp_path_factory):
    def first_use(preamble="", **variables):
        cache = str(tmp_path_factory.mktemp("cache"))
        return answer(start(preamble + PROGRAM, install, NUMBA_CACHE_DIR=cache, **variables))

    building = str(tmp_path_factory.mktemp("building"))
    assert answer(start(SHIP, install, NUMBA_CACHE_DIR=building, **shipped.PORTABLE)) == "1.0 0"
    assert first_use() == "1.0 1"
    assert first_use(OTHER_NUMBA) == "1.0 0"
    assert first_use(NUMBA_BOUNDSCHECK="1") == "1.0 0"
    if platform.machine() == "x86_64":
        assert first_use(WITHOUT_AVX2) == "1.0 0"

    original = (probe / "callee.py").read_text()
    (probe / "callee.py").write_text(original.replace("+ 1", "+ 2"))
    assert first_use() == "2.0 0"
    (probe / "callee.py").write_text(original)

    for file in (probe.parent / "_kernels").iterdir():
        file.write_bytes(file.read_bytes()[:-9] + b"scratched")
    assert first_use() == "1.0 0"


def test_kernels_run_if_numba_has_moved_its_cache(install, probe):
    moved = "from numba.core import caching; caching.IndexDataCacheFile.__init__ = lambda *_, **__: None"
    assert answer(start(moved + PROGRAM, install)) == "1.0 0"
    assert not list(install.rglob("*.nbc"))


def test_numba_still_has_the_private_parts_in_use():
    """If this fails after an upgrade of numba, bring runtime/numba_internals.py up to date."""

    @jit.inline
    def callee(x):
        return x + 1

    @jit.borrowing
    def caller(x):
        return callee(x[0])

    caller._cache.disable()
    callee._cache.disable()
    assert type(caller._cache) is numba_internals._Cache
    assert caller(np.zeros(1)) == 1
    [compiled] = caller.overloads.values()
    assert compiled.library._finalize_final_module.__name__ == "emit_with_private_copies"
    assert not compiled.target_context.enable_nrt


def test_kernels_are_plain_python_with_the_compiler_off(install):
    program = """
import inspect
import numpy as np
from duckevents_udfs.runtime import jit, vectormath
borrowed = jit.borrowing(lambda x: x[jit.unsigned(0)])
print(inspect.isfunction(borrowed), borrowed([7]), jit.stopped(np.ones(1, np.uint8)), round(vectormath.exp(1.0), 5))
"""
    assert answer(start(program, install, NUMBA_DISABLE_JIT="1")) == "True 7 True 2.71828"
    assert answer(start(QUERY, install, NUMBA_DISABLE_JIT="1")).endswith("[(-1.0,)]")


SOLVE = """
import hashlib
import numpy as np
from duckevents_udfs.baseline import kalman
rng, groups = np.random.default_rng(0), np.arange(9) // 3
problem = kalman.Problem(*rng.gamma(3, 1, (3, 700)), rng.normal(size=(700, 9)), groups, np.zeros((10, 10)))
values = kalman.solve(problem, kalman.Variances(np.ones(4), np.ones(3), 7.0, True), 3).states
print(hashlib.sha256(values).hexdigest())
"""


def test_process_that_compiles_gets_the_same_digits_as_one_that_loads(install):
    assert answer(start(SOLVE, install)) == answer(start(SOLVE, install))
