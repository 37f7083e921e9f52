"""What a user's type checker must see. mypy reads this file; nothing runs it."""

from typing import assert_type

import numpy as np
from numpy.typing import NDArray

import spectrode_fast as sf
from spectrode_fast import *  # noqa: F403

assert_type(spectrode([1], 0.5).pdf(1.0), np.float64)  # noqa: F405
assert_type(sf.spectrode([1], 0.5).pdf([1.0]), NDArray[np.float64])
sf.quest([1], np.int64(3))
misspelt = sf.spectrod  # type: ignore[attr-defined]
