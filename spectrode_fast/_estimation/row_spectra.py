"""The row spectrum of a sample: the eigenvalues of B in ``X' B X / n``, after centring."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels.basics import Floats
from .._kernels.quest.groups import centre_weights
from .._limit.psd import PSD, mixture
from .atoms import Atoms, grouped

_EXACT_WEIGHTS = 600  # rows; past this, weights within 2% of each other are centred roughly
_DENSE = 400  # rows; past this, a short autocorrelation is read from its spectral density
_MOST_DENSE = 3000
_MOST_QUANTILES = 100_000
_MOST_LAGS = 20  # in the autoregression that is fitted


def estimate_correlations(rows: NDArray[Any], centred: bool) -> Floats | None:
    """Return the rows' autocorrelations, pooled over the columns whatever their units.

    They are those of a fitted autoregression, which makes them positive definite.
    """
    count, sizes = len(rows), np.linalg.norm(rows, axis=0)
    if count < 4 or not sizes.any():
        return None
    unit, order = rows[:, sizes > 0] / sizes[sizes > 0], min(count // 20 + 1, _MOST_LAGS)
    seen = np.array([np.vdot(unit[k:], unit[: count - k]).real for k in range(order + 1)])
    seen /= seen[0]
    lag, bias = np.arange(order + 1), 0.0
    for _ in range(3 if centred else 1):
        # Removing the mean has taken the mean's own variance from every lag.
        values = (1 - bias) * seen + bias * (1 - lag / count)
        values[0] += 1e-9
        weights = np.linalg.solve(values[abs(lag[:, None] - lag)], lag == 0)
        density = abs(np.fft.rfft(weights, 16 * count)) ** -2
        bias = min(density[0] / density.mean() / count, 0.5)
    found = np.fft.irfft(density)[:count]
    return found[1:] / found[0]


def _not_semidefinite(least: float, count: int) -> ValueError:
    return ValueError(
        f"autocorrelation must be positive semidefinite, but over {count} rows it has the "
        f"eigenvalue {least:.3g}. Lags that are not given count as 0"
    )


@functools.lru_cache(16)  # a loop over windows asks for the same one each time
def _dense(lag_bytes: bytes, weight_bytes: bytes, centred: bool) -> Floats:
    lags, weights = np.frombuffer(lag_bytes), np.frombuffer(weight_bytes)
    kept = np.flatnonzero(weights)
    matrix = np.concatenate([[1.0], lags, np.zeros(weights.size)])[abs(kept[:, None] - kept)]
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -1e-9 * kept.size:
        raise _not_semidefinite(least, kept.size)
    if centred:
        shares = weights[kept] / weights.sum()
        matrix -= shares @ matrix
        matrix -= (matrix @ shares)[:, None]
    root = np.sqrt(weights[kept])
    values = np.linalg.eigvalsh(matrix * root * root[:, None])[int(centred) :]
    return np.maximum(values, 1e-15 * values[-1])


def _correlated(lags: Floats, weights: Floats, centred: bool) -> Floats:
    count, span = int(np.count_nonzero(weights)), weights.size

    def density(values: Floats) -> Floats:
        return 1 + 2 * np.fft.rfft(np.append(0.0, values), 2 * span).real[:span]

    found, long = density(lags), (lags[span // 10 :] ** 2).sum() > 1e-4
    if count <= _DENSE or (count <= _MOST_DENSE and (long or found.min() < 0)):
        return _dense(lags.tobytes(), weights.tobytes(), centred)
    if long or found.min() < 0:  # these are Rayleigh quotients, so none may be negative
        found = density(lags * (1 - np.arange(1, lags.size + 1) / span))
        if found.min() < -1e-9:
            raise _not_semidefinite(found.min(), span)
    # The mean is the frequency 0. Weights that change slowly meet every frequency alike.
    found = resampled(np.sort(found[int(centred) :]), count - centred)
    shuffle = np.argsort(np.arange(found.size) * 0.6180339887498949 % 1)
    values = np.sort(found[shuffle] * resampled(np.sort(weights[weights > 0]), found.size))
    return np.maximum(values, 1e-15 * values[-1])


def row_eigenvalues(weights: Floats, lags: Floats | None, centred: bool) -> Floats:
    """Return the ascending eigenvalues: one for each row of positive weight, less the mean's."""
    if lags is not None:
        return _correlated(lags, weights, centred)
    values = np.sort(weights[weights > 0])
    if not centred:
        return values
    out = np.empty(values.size - 1)
    centre_weights(values, 1e-9 if values.size <= _EXACT_WEIGHTS else 0.02, out)
    return out


def resampled(values: Floats, count: int) -> Floats:
    """Return `count` evenly spaced quantiles of ascending values."""
    return values[(2 * np.arange(count) + 1) * values.size // (2 * count)]


def quantiles(spectrum: PSD, n: float, p: int) -> Floats:
    """Return evenly spaced quantiles of a spectrum's positive part: n, or enough to stand for n."""
    count = max(round(min(n, max(_MOST_QUANTILES, p))), 1)
    zero = mixture(spectrum).zero_mass()
    found = mixture(spectrum).ppf(zero + (1 - zero) * (np.arange(count) + 0.5) / count)
    return np.maximum(found, 1e-100 * found[-1])


def row_atoms(values: Floats | None, n: float, p: int) -> Atoms | None:
    """Merge ascending eigenvalues into a few that stand for n, or return None if all are equal."""
    if values is None or values[-1] - values[0] <= 1e-12 * values[-1]:
        return None
    if n <= _MOST_QUANTILES or n <= p:
        values = resampled(values, max(round(n), 1))
    means, counts = grouped(values / values.mean(), p, values.size)
    starts = np.flatnonzero(np.append(True, means[1:] > means[:-1] * (1 + 1e-9)))
    return Atoms(means[starts], np.add.reduceat(counts, starts) * (n / values.size))
