"""Write a page in reference/ for every public name, and list them all in reference.md."""

import inspect
from pathlib import Path
from typing import Any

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
    is_result = value.__init__ is not object.__init__ and "*args" in signature_of(value)
    lines.append(f".. autoclass:: {name}{'()' if is_result else ''}")
    if members := own_members(value):
        lines += [f"   :members: {', '.join(members)}", "   :undoc-members:"]
    foreign = [base for base in value.__mro__ if not is_ours(base) and base is not object]
    if foreign:
        library = foreign[0].__module__.partition(".")[0]
        owner = "Python" if library == "builtins" else library
        lines += ["", f"It inherits the rest from {owner}'s ``{foreign[0].__name__}``."]
    return "\n".join([*lines, ""])


def signature_of(kind: type) -> str:
    return str(inspect.signature(kind.__init__))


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


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_entries)
    app.connect("source-read", append_tables)
