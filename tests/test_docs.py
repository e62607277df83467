"""The manual's snippets run, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if SNIPPET.search(page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    snippets = SNIPPET.findall(page.read_text("utf-8"))
    assert any("assert " in snippet for snippet in snippets), "a page's snippets check their claims"
    namespace = {"__name__": "snippet"}
    for snippet in snippets:
        exec(compile(snippet, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\(([\w./-]+\.(?:md|png|py))(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_is_listed():
    contents = (ROOT / "docs/_site/zensical.toml").read_text("utf-8")
    pages = [f"docs/{page.name}" for page in PAGES if page.parent.name == "docs"]
    assert [page for page in pages if page not in contents] == []
    assert [page for page in pages if page not in (ROOT / "README.md").read_text("utf-8")] == []


def test_every_example_is_in_the_gallery():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    names = [path.stem for path in ROOT.glob("examples/*.py")]
    links = [f"{link})" for n in names for link in (f"examples/{n}.py", f"pictures/{n}.png")]
    assert [link for link in links if link not in gallery] == []


def test_the_citation_has_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
