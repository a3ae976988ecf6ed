"""MkDocs hooks that let one set of Markdown files serve both the repository and the site."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
TOP_PAGES = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
}
SOURCES = {page: source for source, page in TOP_PAGES.items()}
RELATIVE_LINK = re.compile(r"\[([^\[\]]+)\]\(([\w./-]+)(#[\w.-]+)?\)")


def on_files(files, config):
    for source, page in TOP_PAGES.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown, page, **_):
    """Links to source files and notebooks, which the site does not hold, become plain text."""
    uri = page.file.src_uri
    folder = posixpath.dirname(SOURCES.get(uri, f"docs/{uri}"))

    def relink(link):
        text, path, anchor = link.groups("")
        target = posixpath.normpath(posixpath.join(folder, path))
        if target not in TOP_PAGES and not target.startswith("docs/"):
            return text if (ROOT / target).exists() else link[0]  # MkDocs reports a missing one
        target = TOP_PAGES.get(target, target.removeprefix("docs/"))
        return f"[{text}]({posixpath.relpath(target, posixpath.dirname(uri) or '.')}{anchor})"

    return RELATIVE_LINK.sub(relink, markdown)
