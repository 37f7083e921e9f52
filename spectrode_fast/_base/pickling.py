"""Store classes by their public names, and with a format version."""

import importlib
from collections.abc import Mapping
from typing import Any, TypeVar

T = TypeVar("T", bound=type)


def _restore(name: str, *arguments: object) -> object:
    """Make an instance of a public class. Pickles name this function, so it can never move."""
    cls = getattr(importlib.import_module("spectrode_fast"), name)
    return cls.__new__(cls, *arguments)


# Pickles then look for it at the top of the package, which exports it.
_restore.__module__ = "spectrode_fast"


def pickled_by_name(cls: T) -> T:
    """Make pickles store a class by its public name, which leaves its module free to move."""

    def reduce(self: Any, protocol: int) -> str | tuple[object, ...]:
        if type(self) is not cls:  # a user's subclass, which is stored in the ordinary way
            return object.__reduce_ex__(self, max(protocol, 2))
        if isinstance(self, tuple):  # a named tuple is made from its fields
            return _restore, (cls.__name__, *self)
        return _restore, (cls.__name__,), self.__getstate__()

    cls.__reduce_ex__ = reduce  # type: ignore[method-assign,assignment]
    return cls


def check_stored_version(state: Mapping[str, object], kind: str, newest: int) -> None:
    """Refuse a pickle written by a later release. `kind` names its class in the message."""
    if state.get("version") not in range(1, newest + 1):
        raise ValueError(
            f"this {kind} was stored in format {state.get('version')!r}, and this release reads "
            f"formats up to {newest}: upgrade spectrode_fast"
        )
