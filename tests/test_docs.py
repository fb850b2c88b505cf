"""Every ```sql block of the README and docs/ runs, in order, on one connection a page."""

import re

import pytest

from duckevents import catalogue
from tests.conftest import ROOT

SQL_BLOCK = re.compile(r"^```sql\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if "```sql" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_sql_examples_run(page, con, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    for folder in ("fixtures", "sql"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    blocks = SQL_BLOCK.findall(page.read_text("utf-8"))
    assert blocks
    for block in blocks:
        if "'data/" in block and not (tmp_path / "data").exists():
            (tmp_path / "data").symlink_to(request.getfixturevalue("data"))
        for statement in con.extract_statements(block):
            con.execute(statement).fetchall()


@pytest.mark.parametrize("function", catalogue.functions().values(), ids=lambda function: function.name)
def test_catalogue_example_gives_rows(function, rows):
    assert function.name in function.example
    assert rows(function.example)
