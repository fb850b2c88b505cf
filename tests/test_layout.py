"""Imports run down the layers of docs/architecture.md, never up."""

import ast

from tests.conftest import ROOT

METHODS = ("mmpp", "subsets", "intensity", "cascade", "rank", "spatial")
PUBLIC_MODULES = {"__init__", "__main__", "connection", "dbt", "functions", "spark"}

# From the top. Parts on one line may not import each other.
LAYERS = [
    ["duckevents.__main__"],
    ["duckevents.cli"],
    ["duckevents.dbt", "duckevents.functions", "duckevents.spark"],
    ["duckevents.reports"],
    ["duckevents.reading"],
    ["duckevents.extension", "duckevents.precompile"],
    ["duckevents.connection"],
    ["duckevents.engine"],
    ["duckevents.catalogue"],
    [f"duckevents_udfs.{method}" for method in METHODS],
    ["duckevents_udfs.baseline"],
    ["duckevents_udfs.stats"],
    ["duckevents_udfs.data"],
    ["duckevents_udfs.runtime"],
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}


def modules():
    for top in (ROOT / "duckevents", ROOT / "udfs" / "duckevents_udfs"):
        for file in sorted(top.rglob("*.py")):
            if file != top / "__init__.py":
                yield ".".join(file.relative_to(top.parent).with_suffix("").parts), file


def imports(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part_of(module):
    return ".".join(module.split(".")[:2])


def test_imports_run_down_the_layers():
    upward = [
        (module, imported)
        for module, file in modules()
        for imported in imports(file)
        if part_of(imported) != part_of(module) and DEPTH.get(part_of(imported), len(LAYERS)) <= DEPTH[part_of(module)]
    ]
    assert upward == []


def test_statistics_know_nothing_of_duckdb():
    used = {name for module, file in modules() if module.startswith("duckevents_udfs") for name in imports(file)}
    assert not {name.split(".")[0] for name in used} & {"duckdb", "duckevents"}


def test_only_public_modules_are_loose():
    assert {file.stem for file in (ROOT / "duckevents").glob("*.py")} <= PUBLIC_MODULES
    assert [file.name for file in (ROOT / "udfs" / "duckevents_udfs").glob("*.py")] == ["__init__.py"]
