"""The README and the manual: their code runs, their links resolve, and the API page is whole."""

import dataclasses
import inspect
import re
import textwrap
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import pandapower_flexagg as fa

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = ROOT / "docs" / "api.md"
FENCED = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def python_blocks(text):
    """Each block after as many empty lines as precede it, so that tracebacks point at the page."""
    return [
        "\n" * text.count("\n", 0, match.start(3)) + textwrap.dedent(match[3])
        for match in FENCED.finditer(text)
        if match[2] == "python"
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


def api_section(name):
    """The API page's text under the heading that names `name`."""
    for section in re.split(r"^(?=#+ )", FENCED.sub(r"\3", read(API)), flags=re.MULTILINE):
        if f"`{name}`" in section.partition("\n")[0]:
            return section
    pytest.fail(f"docs/api.md has no heading for `{name}`")


def keywords(function):
    return set(inspect.signature(function).parameters) - {"self"}


def vocabulary(public):
    """The keywords of a function, or the members of a class and their keywords."""
    if inspect.isfunction(public):
        return keywords(public)
    if inspect.ismodule(public):
        return set(public.__all__).union(*(keywords(vars(public)[n]) for n in public.__all__))
    if issubclass(public, Exception):
        return set()
    if issubclass(public, fa.DispatchControl):  # its methods are pandapower's hooks
        return keywords(public)
    is_result = dataclasses.is_dataclass(public)
    words = {field.name for field in dataclasses.fields(public)} if is_result else keywords(public)
    for name in vars(public):
        if not name.startswith("_"):
            member = getattr(public, name)
            words |= {name, *(keywords(member) if inspect.isroutine(member) else ())}
    return {word for word in words if not word.startswith("_")}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if python_blocks(read(page))], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    namespace = {"__name__": "__main__"}
    try:
        for block in python_blocks(read(page)):
            exec(compile(block, str(page), "exec"), namespace)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert broken_links(read(page), page) == []


@pytest.mark.parametrize("name", fa.__all__)
def test_api_page_has_every_name_member_and_keyword(name):
    assert vocabulary(getattr(fa, name)) - set(re.findall(r"\w+", api_section(name))) == set()


def test_blocks_keep_their_line_numbers_and_other_languages_are_left_out():
    text = "# Title\n```sh\nls\n```\n- item\n  ```python\n  a = 1\n  ```\n```python\nb = 2\n```\n"
    assert python_blocks(text) == ["\n" * 6 + "a = 1\n", "\n" * 9 + "b = 2\n"]


def test_missing_files_and_headings_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n[1](page.md#a-b-c) [2](#d) [3](gone.md) [4](https://a.b) `[5](e)`")
    assert broken_links(read(page), page) == ["#d", "gone.md"]
