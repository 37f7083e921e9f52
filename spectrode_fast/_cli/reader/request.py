"""What the user asked of the reader."""

import re
from collections.abc import Callable
from typing import NamedTuple

Say = Callable[[str], None]


class Request(NamedTuple):
    """The flags that a format may need, and where its notes go."""

    tables: list[str]  # an archive's member, a sheet or an array; or a member and then its sheet
    header: bool | None
    delimiter: str | None
    decimal: str | None
    missing_words: set[str]
    drop_lines: list[str]
    say: Say

    def dropped(self, n_lines: int) -> list[int]:
        """Return the lines to leave out, from 0."""
        return positions("--drop-lines", self.drop_lines, [""] * n_lines) if self.drop_lines else []

    def choose(self, kind: str, names: list[str], likely: list[str]) -> str:
        """Return the name that --table gives, or else the only likely one."""
        if self.tables and self.tables[-1] in names:
            return self.tables[-1]
        if not self.tables and len(likely) == 1:
            return likely[0]
        shown = ", ".join(map(repr, (names if self.tables else likely)[:20]))
        raise ValueError(
            f"its {kind}s are {shown}: choose one with --table" if shown else f"it holds no {kind}"
        )

    def report_choice(self, kind: str, name: str, others: list[str]) -> None:
        """Say what was passed over, unless the choice was the user's."""
        if others and name not in self.tables:
            self.say(f"read the {kind} {name!r}, not {', '.join(others[:20])}; --table chooses")


def positions(flag: str, lists: list[str], names: list[str]) -> list[int]:
    """Return the positions, from 0, that lists of names, numbers and ranges give."""
    chosen: list[int] = []
    for text in lists:
        for item in [text] if text in names else map(str.strip, text.split(",")):
            span = re.fullmatch(r"(\d+)(?:-(\d+))?", item)
            if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
                chosen += range(int(span[1]) - 1, int(span[2] or span[1]))
            elif item and names.count(item) == 1:
                chosen.append(names.index(item))
            else:
                raise ValueError(f"{flag}: {item!r} is neither one name, nor within 1-{len(names)}")
    return chosen


def listed(numbers: list[int], unit: str = "line") -> str:
    """Name some lines, for a message."""
    more = f" and {len(numbers) - 5} more" if len(numbers) > 5 else ""
    return f"{unit}{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers[:5]))}{more}"
