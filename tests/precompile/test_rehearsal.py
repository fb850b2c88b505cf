import dataclasses
import subprocess
import sys

import duckdb
import pytest

from duckevents import catalogue, cli
from duckevents.precompile import rehearsal
from tests.conftest import ROOT


@pytest.mark.parametrize("function", catalogue.table_functions().values(), ids=lambda function: function.name)
def test_variations_bind_unless_their_arguments_clash(function, con):
    for query in rehearsal.variations(function):
        try:
            con.sql(query)
        except duckdb.InvalidInputException as error:
            assert f"{function.name}: " in str(error)


def test_variation_replaces_one_argument_and_keeps_the_others():
    example = "FROM rank_scan($$FROM f(1, ')')$$, by => ['a,)', 'b'], search => 'powell') LIMIT abs(3)"
    function = dataclasses.replace(catalogue.functions()["rank_scan"], example=example)
    start = "FROM rank_scan($$FROM f(1, ')')$$, by => ['a,)', 'b'], "
    variations = list(rehearsal.variations(function))
    assert start + "\"search\" => 'powell') LIMIT abs(3)" in variations
    assert start + "search => 'powell', \"distribution\" => 'monte_carlo') LIMIT abs(3)" in variations


FIRST_USE = """
import duckevents
from duckevents_udfs.runtime import jit
duckevents.connect().execute('''WITH curves AS (FROM simulate_lightcurves(series => 3, seed => 5))
    FROM rank_scan(curves, search => 'powell')''').fetchall()
print(*(sum(len(getattr(kernel.stats, kind)) for kernel in jit.KERNELS) for kind in ("cache_hits", "cache_misses")))
"""


def test_after_the_command_a_new_process_compiles_nothing(capsys):
    assert cli.run(["compile", "rank_scan"]) == 0
    assert capsys.readouterr().out.startswith("rank is ready")
    loaded, compiled = map(int, subprocess.check_output([sys.executable, "-c", FIRST_USE], cwd=ROOT).split()[-2:])
    assert loaded > 0 == compiled


def test_command_refuses_an_unknown_name(capsys):
    assert cli.run(["compile", "rank_scam"]) == 2
    assert "nothing to compile for rank_scam" in capsys.readouterr().err
