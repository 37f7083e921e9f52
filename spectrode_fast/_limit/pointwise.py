"""Tell type checkers that a method gives a number for a number, and an array for an array."""

from collections.abc import Callable
from typing import Any, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Real


class OfPoints(Protocol):
    """A function of points x."""

    @overload
    def __call__(self, x: Real) -> np.float64: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, x: ArrayLike) -> Floats: ...


class OfProbabilities(Protocol):
    """A function of probabilities q."""

    @overload
    def __call__(self, q: Real) -> np.float64: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, q: ArrayLike) -> Floats: ...


def of_points(method: Callable[..., Any]) -> OfPoints:
    """Mark a method that takes x."""
    return method


def of_probabilities(method: Callable[..., Any]) -> OfProbabilities:
    """Mark a method that takes q."""
    return method
