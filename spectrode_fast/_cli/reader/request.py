"""What the user asked of the reader."""

import re
from collections.abc import Callable
from typing import NamedTuple

Say = Callable[[str], None]  # takes a note for the user

MOST_NAMES_SHOWN = 20
_MOST_PLACES_SHOWN = 5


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
        if not self.drop_lines:
            return []
        return positions("--drop-lines", self.drop_lines, names=[""] * n_lines)

    def choose(self, kind: str, names: list[str], likely: list[str]) -> str:
        """Return the name that --table gives, or else the only likely one."""
        if self.tables and self.tables[-1] in names:
            return self.tables[-1]
        if not self.tables and len(likely) == 1:
            return likely[0]
        choices = names if self.tables else likely
        if not choices:
            raise ValueError(f"it holds no {kind}")
        shown = ", ".join(map(repr, choices[:MOST_NAMES_SHOWN]))
        raise ValueError(f"its {kind}s are {shown}: choose one with --table")

    def report_choice(self, kind: str, name: str, others: list[str]) -> None:
        """Say what was passed over, unless the choice was the user's."""
        if others and name not in self.tables:
            shown = ", ".join(others[:MOST_NAMES_SHOWN])
            self.say(f"read the {kind} {name!r}, not {shown}; --table chooses")


def _item_positions(flag: str, item: str, names: list[str]) -> list[int]:
    """Return the positions, from 0, of a number such as 3, a range such as 2-5, or a name."""
    if match := re.fullmatch(r"(\d+)(?:-(\d+))?", item):
        first = int(match[1])
        last = int(match[2] or first)
        if 1 <= first <= last <= len(names):
            return list(range(first - 1, last))
    if item and names.count(item) == 1:
        return [names.index(item)]
    raise ValueError(f"{flag}: {item!r} is neither one name, nor within 1-{len(names)}")


def positions(flag: str, lists: list[str], names: list[str]) -> list[int]:
    """Return the positions, from 0, that lists of names, numbers and ranges give."""
    chosen: list[int] = []
    for text in lists:
        items = (
            [text] if text in names else map(str.strip, text.split(","))
        )  # names may hold commas
        for item in items:
            chosen += _item_positions(flag, item, names)
    return chosen


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows", for a message."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def listed(places: list[int], unit: str = "line") -> str:
    """Return "line 3" or "lines 3, 4, 5, 6, 7 and 2 more", for a message."""
    units = f"{unit}s" if len(places) > 1 else unit
    shown = ", ".join(map(str, places[:_MOST_PLACES_SHOWN]))
    n_more = len(places) - _MOST_PLACES_SHOWN
    return f"{units} {shown} and {n_more} more" if n_more > 0 else f"{units} {shown}"
