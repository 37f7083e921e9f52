"""The types of checked arrays, and of the numbers that public functions take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]  # of any width
Mask = NDArray[np.bool_]
Numbers = NDArray[Any]  # real or complex, of any precision
Real = float | np.floating[Any] | np.integer[Any]  # one real number, of Python or NumPy
Whole = int | np.integer[Any]  # one integer, likewise
