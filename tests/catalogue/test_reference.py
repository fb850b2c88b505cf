"""duckevents_functions() and the reference page say what the catalogue does."""

from duckevents import catalogue
from duckevents.catalogue import reference
from tests.conftest import ROOT


def test_reference_page_is_current():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert page == reference.page(), "run: python -m duckevents.catalogue.reference > docs/reference.md"


def test_reference_explains_every_argument_and_column():
    groups = reference.page().split("\n## ")
    for name, function in catalogue.functions().items():
        [group] = [group for group in groups if f"\n### {name}\n" in group]
        section = group.partition(f"\n### {name}\n")[2].partition("\n### ")[0]
        for column in getattr(function, "columns", ()):
            assert f"| `{column.name}` |" in section
        for argument in function.arguments:
            assert f"`{argument.name}`" in section
            rows = [row for row in group.splitlines() if row.startswith(f"| `{argument.name}` |")]
            assert any(argument.help in row.replace("\\|", "|") for row in rows)


def test_a_shared_argument_is_explained_once_for_its_group():
    [counts] = [group for group in reference.page().split("\n## ") if "### mmpp_detect" in group]
    assert counts.count("\n| `burn_in` |") == 1


def test_listing_has_every_macro_with_its_parameters(rows):
    # In memory each macro stands twice: stored for cursors, and temporary for after USE.
    macros = """SELECT DISTINCT function_name, parameters FROM duckdb_functions()
        WHERE NOT internal AND function_type LIKE '%macro'"""
    listed = "SELECT name, list_transform(arguments, lambda a: a.name) FROM duckevents_functions()"
    assert rows(listed) == sorted(rows(macros))


def test_listing_gives_defaults_as_sql_and_examples_as_written(rows):
    [(kind, signature, example, period)] = rows(
        "SELECT kind, signature, example, arguments[2] FROM duckevents_functions() WHERE name = 'mmpp_detect'"
    )
    assert kind == "table"
    assert signature.startswith("mmpp_detect(source, period => 'auto', every => NULL, ")
    assert example == catalogue.functions()["mmpp_detect"].example
    assert (period["name"], period["default"], period["required"]) == ("period", "'auto'", False)
