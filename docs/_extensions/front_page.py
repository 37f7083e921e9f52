"""Make the README the front page, and the lists of links in index.md the sidebar.

The pages link to each other as plain files do. This rewrites the links that differ on the site.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx

LINK_TARGET = re.compile(r"(?<=\]\()(?!\w+:|#)[^)]+")  # of a link to another file


def toctree(pages: list[str], caption: str = "") -> str:
    """Return the directive that puts the pages in the sidebar."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def seen_from_docs(link: re.Match[str]) -> str:
    """Turn a path from the repository's root into one from docs/."""
    path = link[0]
    return path.removeprefix("docs/") if path.startswith("docs/") else f"../{path}"


def rewrite(app: Sphinx, docname: str, source: list[str]) -> None:
    text = source[0]
    if docname == "index":
        readme = Path(app.srcdir).parent / "README.md"
        app.env.note_dependency(readme)
        sections = text.split("\n## ")[1:]
        text = LINK_TARGET.sub(seen_from_docs, readme.read_text(encoding="utf-8"))
        for section in sections:
            text += toctree(LINK_TARGET.findall(section), caption=section.splitlines()[0])
    to_docs = "../" * docname.count("/")
    text = text.replace(f"]({to_docs}../README.md", f"]({to_docs}index.md")
    source[0] = re.sub(r"\]\(examples/?\)", "](examples/README.md)", text)


def setup(app: Sphinx) -> None:
    app.connect("source-read", rewrite)
