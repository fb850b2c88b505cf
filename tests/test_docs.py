"""Every ```sql block of the README and docs/ runs, in order, on one connection a page. Links resolve."""

import re
from itertools import pairwise

import pytest
from markdown_it import MarkdownIt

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


def links(page):
    """Where a page's links and images point, unless that is a web address."""
    tokens = (
        child for block in MarkdownIt("js-default").parse(page.read_text("utf-8")) for child in block.children or ()
    )
    targets = (token.attrGet("href") or token.attrGet("src") for token in tokens)
    return [target for target in targets if target and "://" not in target]


def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    tokens = MarkdownIt().parse(page.read_text("utf-8"))
    headings = (text.content for opening, text in pairwise(tokens) if opening.type == "heading_open")
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]), ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for link in set(links(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
