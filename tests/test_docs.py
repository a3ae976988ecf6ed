"""The README and the manual: their code runs, their links resolve, and the reference is whole."""

import dataclasses
import inspect
import re
import sys
import textwrap
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import pandapower_flexagg as fa

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
API = ROOT / "docs" / "reference" / "api.md"
MATHEMATICS = ROOT / "docs" / "background" / "mathematics.md"
FENCED = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def python_blocks(text, language="python"):
    """Each block after as many empty lines as precede it, so that tracebacks point at the page."""
    return [
        "\n" * text.count("\n", 0, match.start(3)) + textwrap.dedent(match[3])
        for match in FENCED.finditer(text)
        if match[2] == language
    ]


def anchors(text):
    headings = re.findall(r"^#+ (.+)$", FENCED.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(text, source):
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", text))
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)", prose) + re.findall(r'src="([^"]+)"', prose):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = source.parent / path if path else source
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(read(target))
        ):
            broken.append(link)
    return broken


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def keywords(function):
    return set(inspect.signature(function).parameters) - {"self"}


def documented(public):
    """Each function, class or member, and the words that its docstring must hold."""
    if inspect.ismodule(public):
        for name in public.__all__:
            yield from documented(getattr(public, name))
    elif dataclasses.is_dataclass(public):
        yield public, {field.name for field in dataclasses.fields(public) if field.name[0] != "_"}
    elif inspect.isclass(public) and issubclass(public, Exception):
        yield public, set(vars(public("")))
    else:
        yield public, keywords(public) if callable(public) else set()
    if inspect.isclass(public) and public is not fa.DispatchControl:  # those are pandapower's hooks
        for name in vars(public):
            if not name.startswith("_"):
                yield from documented(getattr(public, name))


@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(read(page))], ids=page_id)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    namespace = {"__name__": "__main__"}
    try:
        for block in python_blocks(read(page)):
            exec(compile(block, str(page), "exec"), namespace)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_resolve(page):
    assert broken_links(read(page), page) == []


def test_reference_has_every_public_name():
    listed = re.findall(r"^::: pandapower_flexagg\.(\w+)$", read(API), re.MULTILINE)
    assert sorted(listed) == sorted(fa.__all__)


@pytest.mark.parametrize("name", fa.__all__)
def test_docstrings_have_every_keyword_and_member(name):
    for public, words in documented(getattr(fa, name)):
        assert public.__doc__, public
        assert words - set(re.findall(r"\w+", public.__doc__)) == set(), public


def test_map_of_the_paper_names_code_that_exists():
    rows = [line for line in read(MATHEMATICS).splitlines() if re.match(r"\|.*\.py\)", line)]
    assert rows
    for row in rows:
        paths = re.findall(r"(pandapower_flexagg/[\w/]+)\.py\)", row)
        modules = [sys.modules[path.replace("/", ".")] for path in paths]
        for name in re.findall(r"`([\w.]+)`", row.split("|")[-2]):
            owner, _, member = name.partition(".")
            found = [vars(module)[owner] for module in modules if owner in vars(module)]
            assert found and (not member or member in vars(found[0])), name


def test_blocks_keep_their_line_numbers_and_other_languages_are_left_out():
    text = "# Title\n```sh\nls\n```\n- item\n  ```python\n  a = 1\n  ```\n```python\nb = 2\n```\n"
    assert python_blocks(text) == ["\n" * 6 + "a = 1\n", "\n" * 9 + "b = 2\n"]


def test_missing_files_and_headings_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n[1](page.md#a-b-c) [2](#d) [3](gone.md) [4](https://a.b) `[5](e)`")
    assert broken_links(read(page), page) == ["#d", "gone.md"]
