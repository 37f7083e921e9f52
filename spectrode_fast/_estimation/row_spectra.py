"""The row spectrum of a sample: the eigenvalues of B in ``X' B X / n``, after centring.

For weights a and a correlation matrix R between the rows, B has the eigenvalues of

    diag(sqrt(a)) C R C' diag(sqrt(a)),        C = I - 1 a' / sum(a),

where C removes the weighted mean, and is left out if the rows are not centred.
"""

import functools

import numpy as np

from .._base.types import Floats, Numbers
from .._kernels.quest.groups import centre_weights
from .._limit.psd import PSD, mixture
from .atoms import Atoms, grouped

# Sizes at which an exact method gives way to a cheaper one. All are empirical.
_MOST_EXACT_WEIGHTS = 600  # rows; past this, weights within _NEAR_WEIGHTS are centred roughly
_NEAR_WEIGHTS = 0.02
_ALWAYS_DENSE = 400  # rows; past this, a short autocorrelation is read from its spectral density
_MOST_DENSE = 3000  # and past this, any is
_MOST_QUANTILES = 100_000
# An autocorrelation is long if its squares, from a tenth of the record on, sum to more than this.
_LONG_MEMORY = 1e-4

# The autoregression that is fitted. All are empirical.
_FEWEST_ROWS = 4
_ROWS_PER_LAG = 20
_MOST_LAGS = 20
_BIAS_ROUNDS = 3
_MOST_BIAS = 0.5
_FREQUENCIES_PER_ROW = 16  # enough that the correlations hardly wrap round

_ROUNDING = 1e-9  # a generous bound, on numbers of order 1
_LEAST_EIGENVALUE = 1e-15  # of the largest: the rounding of `eigvalsh`
_GOLDEN = 0.6180339887498949  # (sqrt(5) - 1) / 2, whose multiples spread evenly modulo 1


def estimate_correlations(rows: Numbers, *, centred: bool) -> Floats | None:
    """Return the rows' autocorrelations from lag 1, pooled over the columns whatever their units.

    They are those of an autoregression, which makes them positive definite. Its filter solves the
    Yule-Walker equations, ``toeplitz(correlations) filter = (1, 0, ..., 0)``, and its spectral
    density goes as ``1 / |FFT(filter)|^2``.

    Removing the mean takes the mean's own variance from every lag. That bias is the density at 0,
    over its mean and over n_samples, so it is put back and the fit repeated.
    """
    n_samples = len(rows)
    norms = np.linalg.norm(rows, axis=0)
    if n_samples < _FEWEST_ROWS or not norms.any():
        return None
    scaled = rows[:, norms > 0] / norms[norms > 0]
    order = min(n_samples // _ROWS_PER_LAG + 1, _MOST_LAGS)
    products = [np.vdot(scaled[k:], scaled[: n_samples - k]).real for k in range(order + 1)]
    observed = np.array(products)
    observed /= observed[0]

    lags = np.arange(order + 1)
    bias = 0.0
    for _ in range(_BIAS_ROUNDS if centred else 1):
        corrected = (1 - bias) * observed + bias * (1 - lags / n_samples)
        corrected[0] += _ROUNDING  # which keeps the system regular
        toeplitz = corrected[abs(lags[:, None] - lags)]
        ar_filter = np.linalg.solve(toeplitz, lags == 0)
        density = abs(np.fft.rfft(ar_filter, _FREQUENCIES_PER_ROW * n_samples)) ** -2
        bias = min(density[0] / density.mean() / n_samples, _MOST_BIAS)
    autocovariances = np.fft.irfft(density)[:n_samples]
    return autocovariances[1:] / autocovariances[0]


def _not_semidefinite(least: float, n_rows: int) -> ValueError:
    return ValueError(
        f"autocorrelation must be positive semidefinite, but over {n_rows} rows it has the "
        f"eigenvalue {least:.3g}. Lags that are not given count as 0"
    )


@functools.lru_cache(16)  # a loop over windows asks for the same one each time
def _dense_eigenvalues(correlation_bytes: bytes, weight_bytes: bytes, *, centred: bool) -> Floats:
    """Form B and decompose it. The arrays come as bytes, which the cache can hash."""
    correlations = np.frombuffer(correlation_bytes)
    weights = np.frombuffer(weight_bytes)
    kept = np.flatnonzero(weights)
    by_lag = np.concatenate([[1.0], correlations, np.zeros(weights.size)])
    matrix = by_lag[abs(kept[:, None] - kept)]
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -_ROUNDING * kept.size:
        raise _not_semidefinite(least, kept.size)
    if centred:  # C R C'
        row_weights = weights[kept] / weights.sum()
        matrix -= row_weights @ matrix
        matrix -= (matrix @ row_weights)[:, None]
    roots = np.sqrt(weights[kept])
    eigenvalues = np.linalg.eigvalsh(matrix * roots * roots[:, None])
    if centred:
        eigenvalues = eigenvalues[1:]  # the mean's is 0
    return np.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues[-1])


def _spectral_density(correlations: Floats, n_rows: int) -> Floats:
    """Return ``1 + 2 sum(correlation at lag k * cos(k f))``, at n_rows frequencies f in [0, pi)."""
    return 1 + 2 * np.fft.rfft(np.append(0.0, correlations), 2 * n_rows).real[:n_rows]


def _correlated_eigenvalues(correlations: Floats, weights: Floats, *, centred: bool) -> Floats:
    """Return B's eigenvalues for correlated rows: exactly, or for many rows by Szego's theorem.

    That says that a large Toeplitz matrix has the values of its spectral density as eigenvalues.
    """
    n_rows = weights.size
    n_positive = int(np.count_nonzero(weights))
    density = _spectral_density(correlations, n_rows)
    long_memory = (correlations[n_rows // 10 :] ** 2).sum() > _LONG_MEMORY
    density_misleads = long_memory or density.min() < 0
    if n_positive <= _ALWAYS_DENSE or (n_positive <= _MOST_DENSE and density_misleads):
        return _dense_eigenvalues(correlations.tobytes(), weights.tobytes(), centred=centred)
    if density_misleads:
        # With Fejer's taper the values are Rayleigh quotients of R, so none may be negative.
        taper = 1 - np.arange(1, correlations.size + 1) / n_rows
        density = _spectral_density(correlations * taper, n_rows)
        if density.min() < -_ROUNDING:
            raise _not_semidefinite(density.min(), n_rows)

    n_removed = int(centred)  # the mean is the frequency 0
    density = _resampled(np.sort(density[n_removed:]), n_positive - n_removed)
    # Weights that change slowly meet every frequency alike, so the two are paired as if at random.
    shuffle = np.argsort(np.arange(density.size) * _GOLDEN % 1)
    sorted_weights = _resampled(np.sort(weights[weights > 0]), density.size)
    eigenvalues = np.sort(density[shuffle] * sorted_weights)
    return np.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues[-1])


def row_eigenvalues(weights: Floats, correlations: Floats | None, *, centred: bool) -> Floats:
    """Return B's ascending eigenvalues: one for each row of positive weight, less the mean's.

    `correlations` holds those at lags 1, 2, ..., or is None for independent rows.
    """
    if correlations is not None:
        return _correlated_eigenvalues(correlations, weights, centred=centred)
    positive = np.sort(weights[weights > 0])
    if not centred:
        return positive
    eigenvalues = np.empty(positive.size - 1)
    least_gap = _ROUNDING if positive.size <= _MOST_EXACT_WEIGHTS else _NEAR_WEIGHTS
    centre_weights(positive, least_gap, eigenvalues)
    return eigenvalues


def _resampled(values: Floats, count: int) -> Floats:
    """Return the quantiles of ascending values at (k + 1/2) / count."""
    return values[(2 * np.arange(count) + 1) * values.size // (2 * count)]


def quantiles(spectrum: PSD, n: float, p: int) -> Floats:
    """Return evenly spaced quantiles of a spectrum's positive part: n, or enough to stand for n."""
    count = max(round(min(n, max(_MOST_QUANTILES, p))), 1)
    zero_mass = mixture(spectrum).zero_mass()
    probabilities = zero_mass + (1 - zero_mass) * (np.arange(count) + 0.5) / count
    values = mixture(spectrum).ppf(probabilities)
    return np.maximum(values, 1e-100 * values[-1])  # the squares of ratios must not underflow


def row_atoms(values: Floats | None, n: float, p: int) -> Atoms | None:
    """Merge ascending eigenvalues into a few atoms, with mean 1 and counts that sum to n.

    Return None if all are equal to rounding. The rows and the columns play the same part in the
    equations, so p is the sample size that decides which values can be told apart.
    """
    if values is None or values[-1] - values[0] <= 1e-12 * values[-1]:
        return None
    if n <= _MOST_QUANTILES or n <= p:
        values = _resampled(values, max(round(n), 1))
    means, counts = grouped(values / values.mean(), p, max_size=values.size)
    is_new = means[1:] > means[:-1] * (1 + _ROUNDING)  # equal neighbours become one atom
    starts = np.flatnonzero(np.concatenate([[True], is_new]))
    return Atoms(means[starts], np.add.reduceat(counts, starts) * (n / values.size))
