"""Limit spectra of sample covariance matrices, and the statistics built on them.

The public names are listed in `__init__.pyi`. Each loads on first use, so that importing the
package, or asking the command for help, does not wait for Numba.
"""

import ast as _ast
import importlib as _importlib
import pkgutil as _pkgutil

__version__ = "1.2.0"

# The module that defines each public name.
_HOMES = {
    alias.name: statement.module
    for statement in _ast.parse(_pkgutil.get_data(__name__, "__init__.pyi")).body
    if isinstance(statement, _ast.ImportFrom)
    for alias in statement.names
}
_NAMED_BY_PICKLES = {"_restore": "_base.pickling", "_TracyWidom": "_components.largest"}
# A star import must work without scikit-learn, so it leaves out what these modules define.
_NEED_SKLEARN = "_components.pca", "_estimation.sklearn_classes"

__all__ = sorted(name for name, home in _HOMES.items() if home not in _NEED_SKLEARN)


def __getattr__(name: str) -> object:
    home = _HOMES.get(name) or _NAMED_BY_PICKLES.get(name)
    if home is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_importlib.import_module(f".{home}", __name__), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    from importlib.util import find_spec

    # help() fetches every name that is listed.
    return sorted({*globals(), *(_HOMES if find_spec("sklearn") else __all__)})
