"""Optional dependencies."""

import importlib
from types import ModuleType


def import_optional(module: str, package: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it.

    `package` is its name for pip, `extra` the extra of this package that brings it, and `purpose`
    the subject of "... needs `package`".
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {package}`, or install spectrode_fast "
            f"with its [{extra}] extra"
        ) from error
