"""Fill gaps by their conditional means: the E step of the EM algorithm."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._input.checks import Floats

Pattern = tuple[NDArray[np.intp], NDArray[np.intp]]  # some rows, and the columns that they lack


def patterns(seen: NDArray[Any]) -> list[Pattern]:
    """Group the rows that have gaps by where those are."""
    groups: dict[bytes, list[int]] = {}
    for i in np.flatnonzero(~seen.all(axis=1)).tolist():
        groups.setdefault(np.packbits(seen[i] > 0).tobytes(), []).append(i)
    return [(np.array(rows), np.flatnonzero(seen[rows[0]] == 0)) for rows in groups.values()]


def fill(
    rows: Floats,
    groups: list[Pattern],
    precision: Floats,
    shares: Floats,
    report: Callable[[], object],
) -> Floats:
    """Fill in centred rows that hold 0 in their gaps. Return the covariance that is left out."""
    pulls, hidden = rows @ precision, np.zeros_like(precision)
    for members, lacking in groups:
        block, cells = (lacking[:, None], lacking), (members[:, None], lacking)
        covariance = np.linalg.inv(precision[block])
        rows[cells] = -pulls[cells] @ covariance
        hidden[block] += shares[members].sum() * covariance
        report()
    return (hidden + hidden.T) / 2
