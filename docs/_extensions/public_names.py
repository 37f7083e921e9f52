"""Write a page in reference/ for every public name, list them in reference.md, and link to them."""

import inspect
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import spectrode_fast
import spectrode_fast.skfolio

# A name is listed under the folder that defines it, or else last.
HEADINGS = {
    "_limit": "The limit spectrum",
    "_estimation": "Covariance estimation",
    "skfolio": "Covariance estimation",
    "_components": "Components and spikes",
    "_inference": "Limit theorems and tests",
}
LAST_HEADING = "Warnings"


def public_objects() -> dict[str, Any]:
    """Return the public functions and classes, by their full names."""
    objects = {}
    for module in spectrode_fast, spectrode_fast.skfolio:
        # __all__ leaves out the classes that need scikit-learn, and dir() has them.
        for name in sorted({*module.__all__, *dir(module)}, key=str.lower):
            if not name.startswith("_") and not inspect.ismodule(getattr(module, name)):
                objects[f"{module.__name__}.{name}"] = getattr(module, name)
    return objects


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("spectrode_fast")


def own_members(kind: type) -> list[str]:
    """List the methods and properties that this package defines. Fields are under Attributes."""
    members = {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        members |= vars(base)
    return [
        name
        for name, member in members.items()
        if not name.startswith("_")
        and name not in getattr(kind, "_fields", ())
        and not inspect.ismemberdescriptor(member)
        and not (name.startswith("set_") and name.endswith("_request"))  # scikit-learn adds these
    ]


def entry(full_name: str, value: Any) -> str:
    module, _, name = full_name.rpartition(".")
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(value):
        return "\n".join([*lines, f".. autofunction:: {name}", ""])

    # A class that users never construct takes any arguments, only to refuse them.
    is_result = inspect.isfunction(value.__init__) and "args" in inspect.signature(value).parameters
    lines.append(f".. autoclass:: {name}{'()' if is_result else ''}")
    if members := own_members(value):
        lines += [f"   :members: {', '.join(members)}", "   :undoc-members:"]
    foreign = [base for base in value.__mro__ if not is_ours(base) and base is not object]
    if foreign:
        library = foreign[0].__module__.partition(".")[0]
        owner = "Python" if library == "builtins" else library
        lines += ["", f"It inherits the rest from {owner}'s ``{foreign[0].__name__}``."]
    return "\n".join([*lines, ""])


def write_entries(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "reference"
    folder.mkdir(exist_ok=True)
    pages = {folder / f"{name}.rst": entry(name, value) for name, value in public_objects().items()}
    for path in set(folder.glob("*.rst")) - set(pages):
        path.unlink()
    for path, text in pages.items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def append_tables(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname != "reference":
        return
    tables: dict[str, list[str]] = {heading: [] for heading in [*HEADINGS.values(), LAST_HEADING]}
    for name, value in public_objects().items():
        folder = value.__module__.removeprefix("spectrode_fast.").partition(".")[0]
        tables[HEADINGS.get(folder, LAST_HEADING)].append(name)
    for heading, names in tables.items():
        lines = [f"## {heading}", "```{eval-rst}", ".. currentmodule:: spectrode_fast", ""]
        lines += [".. autosummary::", "   :toctree: reference", "   :nosignatures:", ""]
        lines += [f"   {name.removeprefix('spectrode_fast.')}" for name in names]
        source[0] += "\n".join(["", *lines, "```", ""])


def link_names(app: Sphinx, doctree: nodes.document) -> None:
    """Link `name` and `sf.name(arguments)` in the Markdown pages to the name's entry."""
    docname = app.env.docname
    if docname.startswith("reference"):
        return
    public = public_objects()
    for code in list(doctree.findall(nodes.literal)):
        match = re.fullmatch(r"(?:sf\.|spectrode_fast\.)?([\w.]+)(\(.+\))?", code.astext())
        if not match or not isinstance(code.parent, nodes.paragraph):
            continue
        target = f"spectrode_fast.{match[1]}"
        is_command = docname == "cli" and match[0] == "spectrode"
        if target in public and not is_command:
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target, refdoc=docname)
            code.parent.replace(code, link)
            link += code


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_entries)
    app.connect("source-read", append_tables)
    app.connect("doctree-read", link_names)
