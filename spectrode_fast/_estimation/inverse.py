"""Estimate the population spectrum by inverting QuEST, and shrink the sample eigenvalues by it.

The misfit is ``sum(weight * (r - 1 - log r))`` with ``r = sample / quest(tau)``, which no change
of scale alters. Since ``quest(tau) = A tau`` with A positive, multiplying each tau by its
A-weighted mean of r descends it and keeps tau positive. Nesterov's momentum, on log tau, cuts the
number of such steps to about its square root.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks, spectra
from .._input.checks import AccuracyWarning, Floats
from .._kernels.fit import bins
from .._limit.esd import ESD
from .quest import SLOPES, Effort, quest, solve_bins

MAX_ITER = 1000
_ROUGH = Effort(1e-5, (2, 8), True)  # far finer than the noise in a sample
# The fit has converged when this many steps have together gained less than this share of the
# misfit, which by then is sampling noise. Going on would only fit that noise.
_WINDOW, _GAIN = 10, 0.02
_EXACT = 1e-4  # a gain that is negligible even without noise, in units of 1/n
_NEGLIGIBLE = 1e-100  # beside the largest eigenvalue; squares of such ratios must not underflow


@checks.public
class SpectrumFit(NamedTuple):
    """What `estimate_spectrum` returns.

    Attributes
    ----------
    population : ndarray of shape (p,)
        The estimated population eigenvalues, ascending.
    shrunk : ndarray of shape (p,)
        The best eigenvalue, for Frobenius loss, to put with each sample eigenvector, in ascending
        order of the sample eigenvalues.
    esd : ESD
        The limit spectrum of `population`.
    converged : bool
    iterations : int
    """

    population: Floats
    shrunk: Floats
    esd: ESD
    converged: bool
    iterations: int


class _Target(NamedTuple):
    """The positive sample eigenvalues, which number min(p, n), and how far to trust each."""

    sample: Floats
    p: int
    n: float
    noise: Floats  # relative; near p = n it is of order 1 for the lowest few
    weights: Floats  # about the inverse of the variance, up to a factor


def _target(sample: Floats, p: int, n: float) -> _Target:
    # By the zeros of Bessel's functions, this many spacings lie between 0 and each eigenvalue.
    ranks = np.arange(1, sample.size + 1) + abs(n - p) / 2
    weights = np.minimum(ranks / max(sample.size / 2, 6), 1.0) ** 2
    return _Target(sample, p, n, 2 / ranks, weights)


def _start(target: _Target) -> Floats:
    """Return a first log tau: the sample eigenvalues over those of white noise."""
    sample, p, n, noise, _ = target
    ratios = np.log(sample / quest(np.ones(p), n)[-sample.size :])
    # The fit could not undo a start that followed the noise of the lowest few.
    rises = np.diff(ratios)
    rises /= np.where(rises < 10 * noise[:-1], 1 + (10 * noise[:-1]) ** 2, 1.0)
    ratios[:-1] = ratios[-1] - np.cumsum(rises[::-1])[::-1]
    ratios.sort()
    # When p > n, the values that the sample does not show are put among its bulk: a copy of a
    # spike would be another spike.
    bulk = ratios[ratios <= ratios[0] + math.log(3 / np.mean(np.exp(ratios[0] - ratios)))]
    hidden = np.quantile(bulk, np.linspace(0, 1, p - sample.size))
    # Tied values would never part, so a slight slope is added.
    slope = 0.2 * min(math.sqrt(p / n), 1.0) * np.linspace(-0.5, 0.5, p)
    return np.sort(np.concatenate([ratios, hidden])) + slope


def _step(log_tau: Floats, target: _Target) -> tuple[float, Floats, Floats]:
    """Return the misfit, the step in log tau, and the direction of steepest descent."""
    sample, p, n, noise, weights = target
    tau = np.exp(log_tau)
    binned = solve_bins(tau, n, _ROUGH)
    expected = binned.mean(binned.nodes[bins.POINT])[-sample.size :]
    # Without `soft`, a lowest eigenvalue that is tiny by chance would drag one tau down after it.
    ratios, soft = sample / expected, (4 * noise) ** 2
    misfit = float(weights @ (ratios - 1 - (1 + soft) * np.log((ratios + soft) / (1 + soft))))
    pull = weights * ratios / (ratios + soft) / expected
    factors, sums = np.zeros((2, p)), np.zeros((2, p))
    factors[:, -sample.size :] = pull * ratios, pull
    for first, last in binned.slices():
        bins.add_products(binned.nodes, first, last, tau, factors, sums)
    return misfit, np.log(sums[0] / sums[1]), tau * (sums[0] - sums[1])


def _descend(
    target: _Target, max_iter: int, report: Callable[[], object] | None
) -> tuple[Floats, bool, int]:
    """Return the best tau found, whether the descent converged, and its number of steps."""
    point = previous = best = _start(target)
    records, run = [math.inf], 0
    for iteration in range(1, max_iter + 1):
        misfit, step, downhill = _step(point, target)
        if misfit < records[-1]:
            best = point
        records.append(min(records[-1], misfit))
        if report:
            report()
        gain = records[max(iteration - _WINDOW, 0)] - records[-1]
        if gain <= _GAIN * records[-1] + _EXACT / target.n:
            return np.exp(best), True, iteration
        stepped = point + step
        run = run + 1 if downhill @ (stepped - previous) > 0 else 0
        momentum = np.clip(max(run - 1, 0) / (run + 2) * (stepped - previous), -1, 1)
        point, previous = stepped + momentum, stepped
    return np.exp(best), False, max_iter


def fit_spectrum(
    sample: Floats, n: float, max_iter: int = MAX_ITER, report: Callable[[], object] | None = None
) -> SpectrumFit:
    """Fit ascending eigenvalues, of which at most n are positive. Call `report` at each step."""
    p, largest = sample.size, sample[-1] or 1.0
    positive = sample[sample > _NEGLIGIBLE * largest] / largest
    rank = positive.size
    if p >= n > rank >= max(min(0.8 * n, n - 2), 1):
        # A population of rank just under n would be a coincidence: some samples were dependent.
        n = rank
    population, converged, iterations = np.zeros(p), True, 0
    if rank:
        size = p if rank >= n else rank
        tau, converged, iterations = _descend(_target(positive, size, n), max_iter, report)
        population[-size:] = np.sort(tau) * (positive.sum() / tau.sum()) * largest

    binned = solve_bins(population, n, SLOPES)
    esd = ESD._wrap(binned.psd, p / n, SLOPES.tol, binned.solution)
    _, _, x, anchor, offset, height = binned.nodes
    modulus = np.hypot(anchor + offset, height)
    shrunk = binned.mean(modulus * (modulus / x))
    if p > n and rank >= n:
        null_space = 1 / (esd.companion_stieltjes(0.0).real * (p - n) / n)
        shrunk += null_space * np.clip(p - n - np.arange(p), 0, 1)
    if binned.trouble:
        warnings.warn(binned.trouble, AccuracyWarning, stacklevel=3)
    if not converged:
        message = f"the population spectrum had not converged after {iterations} iterations"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return SpectrumFit(population, shrunk, esd, converged, iterations)


def estimate_spectrum(
    sample_eigenvalues: ArrayLike, n: float, *, max_iter: int = MAX_ITER
) -> SpectrumFit:
    """Estimate the population eigenvalues, and the best shrinkage of the sample's.

    Both results keep the sample's trace. The fit is deterministic.

    Parameters
    ----------
    sample_eigenvalues : array_like of shape (p,)
        All p of them, in any order, with the zeros if p > n. Further zeros are taken as zeros of
        the population, unless the rank is just under n, when it is taken as n.
    n : float
        The effective sample size: one less than the number of samples if they were centred.
    max_iter : int
        The most steps to take.

    Returns
    -------
    SpectrumFit

    Warns
    -----
    AccuracyWarning
        If the fit has not converged.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((400, 200)) * np.repeat([1, 3], 100)
    >>> fit = sf.estimate_spectrum(np.linalg.eigvalsh(X.T @ X / 400), 400)
    >>> fit.population[[50, 150]].round(), fit.converged
    (array([1., 9.]), True)
    """
    sample = spectra.eigenvalues("sample_eigenvalues", sample_eigenvalues, ascending=True)
    n, max_iter = checks.positive_number("n", n), checks.whole_number("max_iter", max_iter, 1)
    if sample.size == 0:
        raise ValueError("sample_eigenvalues is empty")
    if sample.size >= n:
        eps = spectra.precision(np.asarray(sample_eigenvalues))
        rounding = sample[: sample.size - math.ceil(n)].max(initial=0.0)
        if rounding > math.sqrt(eps) * sample[-1]:
            raise ValueError(
                f"sample_eigenvalues has more than n = {n:g} positive values, which no sample "
                f"covariance has: the next largest is {rounding:.6g}"
            )
        sample[: sample.size - math.ceil(n)] = 0.0
        noise = sample <= sample.size * eps * sample[-1]
        if np.count_nonzero(~noise) >= n - 2:  # centring has cost a rank that n does not show
            sample[noise] = 0.0
    return fit_spectrum(sample, n, max_iter)
