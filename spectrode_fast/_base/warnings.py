"""The package's two warnings, and the way to issue those that a computation has collected."""

import warnings
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T", bound=type)


def _named_publicly(cls: T) -> T:
    """Show a warning by its public name, which is also the one that filters use."""
    cls.__module__ = "spectrode_fast"
    return cls


@_named_publicly
class AccuracyWarning(UserWarning):
    """A result missed its tolerance.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     esd = sf.spectrode([1.0], 0.5, tol=1e-20)
    >>> caught[0].category
    <class 'spectrode_fast.AccuracyWarning'>
    """


@_named_publicly
class ModelWarning(UserWarning):
    """The data plainly break the model behind a result. The message names the remedy.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     estimate = sf.shrink_covariance([[2, 1], [1, 2]])  # a covariance, given as data
    >>> caught[0].category
    <class 'spectrode_fast.ModelWarning'>
    """


def issue_warnings(notes: Iterable[Warning], stacklevel: int = 2) -> None:
    """Issue warnings that were collected, as from the caller's caller.

    A computation returns its warnings as a list of `notes`, since it may run on another thread or
    many calls deep. The public function issues them, so that they point at the user's own line.
    """
    for note in notes:
        warnings.warn(note, stacklevel=stacklevel + 1)
