"""Let a docstring be ordinary text, where reStructuredText would take it for markup.

In prose, |x|, a * and a final underscore stand for themselves, and $...$ is a formula. An indented
block is shown as it is typed. References are numbered within their own docstring.
"""

import re

from sphinx.application import Sphinx

PROSE_SECTIONS = {"", "Notes", "Examples"}  # in the others, an indented line describes a name
CODE_OR_FORMULA = re.compile(r"(``.+?``|(?::[\w:]+:)?`[^`]+`_{0,2}|\$[^$]+\$)", re.S)
MARKUP = re.compile(r"[|*]|(?<=[\w\]])_(?!\w)")
LIST_ITEM = re.compile(r" *([-*]|\d+\.|\.\. \[\w+\]) ")


def indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def escaped(prose: list[str]) -> list[str]:
    """Escape the markup in some lines of prose, but not in their code and formulas."""
    if not prose:
        return []
    text = re.sub(r"(?m)^( *)\* ", r"\1- ", "\n".join(prose))
    text = re.sub(r"(\[\d+\])_", r"\1", text)
    text = re.sub(r"(?m)^\.\. \[(\d+)\] ", r"\1. \\ ", text)  # or "E. Dobriban" would start a list
    pieces = CODE_OR_FORMULA.split(text)
    pieces[::2] = [MARKUP.sub(r"\\\g<0>", piece) for piece in pieces[::2]]
    for place in range(1, len(pieces), 2):
        if pieces[place].startswith("$"):
            pieces[place] = f":math:`{pieces[place][1:-1]}`"
        if re.match(r"[\w(\[=^]", pieces[place + 1]):  # as in `ESD`s
            pieces[place] += "\\ "
    return "".join(pieces).split("\n")


def block_end(lines: list[str], start: int, margin: int) -> int:
    """Return the index of the first line from `start` on that is not indented past the margin."""
    ends = (i for i in range(start, len(lines)) if lines[i].strip() and indent(lines[i]) <= margin)
    return next(ends, len(lines))


def as_restructured_text(lines: list[str]) -> list[str]:
    lines = [*lines, ""]
    result: list[str] = []
    prose: list[str] = []
    section = ""
    margin = 0  # of the last line of prose, past its bullet if it has one
    start = 0
    while start < len(lines):
        line = lines[start]
        text = line.strip()
        if re.fullmatch(r"-{3,}", text):
            section = lines[start - 1].strip()
        may_start_block = section in PROSE_SECTIONS or not lines[start - 1].strip()

        if text.startswith(">>>"):
            end = lines.index("", start)
            block = ["", *lines[start:end]]
        elif re.match(r"\.\. [\w:-]+::", text):  # a directive, such as math
            end = block_end(lines, start + 1, indent(line))
            block = ["", *lines[start:end], ""]
        elif text and indent(line) > margin and may_start_block and not LIST_ITEM.match(line):
            end = block_end(lines, start, margin)
            is_announced = "".join(prose).rstrip().endswith("::")
            opening = [] if is_announced else ["", " " * margin + "::"]
            block = [*opening, "", *lines[start:end], ""]
        else:
            prose.append(line)
            if text:
                item = LIST_ITEM.match(line)
                margin = item.end() if item else indent(line)
            start += 1
            continue
        result += escaped(prose) + block
        prose = []
        start = end
    return result + escaped(prose)


def rewrite(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    lines[:] = as_restructured_text([line.rstrip() for line in lines])


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", rewrite, priority=400)  # before napoleon
