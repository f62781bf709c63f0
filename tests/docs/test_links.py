"""What the manual points at exists."""

import re
from importlib.util import find_spec
from itertools import pairwise
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.manual import PAGES, README, name_of, tokens
from tests.support.paths import REPOSITORY

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def inline(page):
    return [child for token in tokens(page) for child in token.children or ()]


def links(page):
    """The file and the anchor of each link or picture within the project."""
    urls = [urlsplit(url) for token in inline(page) if (url := token.attrs.get("href") or token.attrs.get("src"))]
    return [
        ((page.parent / unquote(url.path)).resolve() if url.path else page, url.fragment)
        for url in urls
        if not url.scheme
    ]


def anchors(page):
    """As GitHub derives them from headings."""
    titles = [title.content for opening, title in pairwise(tokens(page)) if opening.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    dead = [
        f"{name_of(file)}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert dead == []


@each_page
def test_named_files_benchmarks_and_targets_exist(page):
    code = "\n".join(token.content for token in inline(page) if token.type == "code_inline")
    paths = re.findall(r"^(?:benchmarks|deploy|monitor|pcap_samples|pyx|tests)/[\w./]*$", code, re.MULTILINE)
    assert [path for path in paths if not (REPOSITORY / path).exists()] == []
    assert [module for module in re.findall(r"-m (benchmarks\.\w+)", code) if not find_spec(module)] == []
    targets = re.findall(r"^(\w+):", (REPOSITORY / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"^make (\w+)", code, re.MULTILINE)) <= set(targets)


def test_the_readme_leads_to_every_page():
    assert set(PAGES) - {README} <= {file for file, _ in links(README)}
